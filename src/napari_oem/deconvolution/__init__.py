"""Undoing the coupling between cores.

Offers `deconvolve` and its `Deconvolution`, and `streaming`, their form for video. Each method is
a `solver.Solver`, named in the table in `napari_oem.methods`.
"""
