"""Numbers from frames, with error bars: the means of regions, and spots smaller than a core."""
