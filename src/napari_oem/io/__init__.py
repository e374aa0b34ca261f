"""Files to arrays and back.

Offers `frames.read_frames` and `frames.open_recording` for any format in `readers`, tables of cores
and shifts in `tables`, results in `export`, and `atomic` for writing a file whole or not at all.
"""
