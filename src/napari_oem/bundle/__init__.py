"""Pixels to core values."""
