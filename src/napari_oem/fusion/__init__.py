"""Several frames to one picture: finer than the cores, or wider than the bundle.

Offers `fuse` and `mosaic`, and their forms for video rate, `ScanFuser` and `LiveMosaic`.
`tracking` finds where each frame lies; `merging` makes the picture.
"""
