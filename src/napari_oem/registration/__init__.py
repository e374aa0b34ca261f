"""A frame's motion, and finding it between two pictures.

Offers `motion.Motion`, and `matching.Matcher`, which compares two `preview.Preview`s. It knows
nothing of bundles: alignment, gains from a clip, the simulator and fusion all build on it.
"""
