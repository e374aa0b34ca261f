"""Core values to a picture and its uncertainty.

Offers `interpolate`, the `Interpolator` that keeps its weights for later frames, and the bundle's
`mask`.
"""
