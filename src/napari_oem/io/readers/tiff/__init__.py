"""TIFF in its many dialects: `reader` opens it, `planes` finds pixels, the rest lay them out."""
