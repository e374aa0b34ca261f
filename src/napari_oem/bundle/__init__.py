"""Pixels to core values.

Offers `calibrate`, the `Calibration` that it returns, its file and its report, and
`coupling.measure`. The folders are the steps: `pixels`, `detection`, `readout`, `alignment`.
"""
