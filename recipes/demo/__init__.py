"""A small corpus of synthetic speech, which needs no download."""
