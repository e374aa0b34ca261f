"""Raw frames to pictures: read the cores, deconvolve, interpolate.

Offers `restore` for a frame or a stack, `Restorer` for video, and `smooth` for cameras that do not
resolve the cores.
"""
