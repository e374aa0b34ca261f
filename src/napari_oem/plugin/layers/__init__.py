"""Between napari's layers and the library's arrays, in both directions.

In: `image_frames` and `points` take snapshots, and `guesses` says which layer is which.
Out: `outputs` describes results, `publishing` shows them, and `runs` tells one run from another.
`playback`, `following` and `covering` keep clips quick; `scale` spreads the pixel size.
"""
