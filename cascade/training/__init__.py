"""Criteria and the trainer."""
