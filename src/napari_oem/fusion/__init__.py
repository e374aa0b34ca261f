"""Several frames to one picture: finer than the cores, or wider than the bundle."""
