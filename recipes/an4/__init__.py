"""CMU's AN4: spelt names, addresses and numbers in English."""
