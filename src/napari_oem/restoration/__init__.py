"""Whole jobs: one frame, video, fusion and mosaics."""
