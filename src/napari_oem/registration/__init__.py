"""A frame's motion, and finding it between two pictures.

Knows nothing of bundles: alignment and fusion both build on it.
"""
