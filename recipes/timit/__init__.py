"""TIMIT, which its users license from the LDC."""
