"""Hypothesis spaces, paths, σ-composition and n-gram automata."""
