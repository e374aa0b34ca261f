"""Many files as one recording.

`reader` is the way in. `members` says which files are frames, `order` puts them in order, `places`
tells channels, positions and z planes from time, and `series` reads them.
"""
