"""Error rates and oracle error."""
