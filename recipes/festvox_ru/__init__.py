"""The recordings of the Russian Festival voice: one speaker, with phone times."""
