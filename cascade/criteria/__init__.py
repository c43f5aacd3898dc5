"""Criteria turn a scored space and a reference into a loss and its gradient by each score."""
