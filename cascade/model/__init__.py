"""Levels, cascades, saving and loading."""
