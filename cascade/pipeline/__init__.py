"""Configuration, stages and the stage runner."""
