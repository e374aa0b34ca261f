"""Several frames to one picture: finer than the cores, or wider than the bundle.

Offers `fuse` and `mosaic`. `tracking` finds where each frame lies; `merging` makes the picture.
"""
