"""Core values to a picture and its uncertainty."""
