"""Lattice pages and plots."""
