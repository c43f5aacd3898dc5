"""Each stage is a function that fills an empty folder from the folders before it."""
