"""Utterances, acoustic features and label maps."""
