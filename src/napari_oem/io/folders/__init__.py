"""Many files as one recording.

`opening` is the way in. `members` says which files are frames, `order` puts them in order, `names`
tells channels, positions and z planes from time, and `series` reads them.
"""
