"""The cores of many placed frames to one picture. Offers `merge.merge_frames`."""
