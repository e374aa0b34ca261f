"""TIFF in its many dialects.

`reader` opens it. `chain`, `planes` and `parts` find the pixels, in one file or several. `layout`,
`ome_xml`, `micro_manager` and `scanimage` group them into frames. `pillow_pages` is the second try.
"""
