"""Zeiss CZI, Leica LIF and Nikon ND2, through libraries that the extra ``microscopes`` brings.

Each module lists a file's frames for `base`, which picks among positions, z planes and channels.
"""
