"""Pixels to core values.

Offers `calibrate`, the `Calibration` that it returns, its file and its report, `coverage` (where
the cores say little) and `coupling.measure`. The folders are the steps: `pixels`, `detection`,
`readout`, `alignment`.
"""
