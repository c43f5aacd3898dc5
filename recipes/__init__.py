"""One folder per corpus."""
