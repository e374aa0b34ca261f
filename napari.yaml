name: napari-oem
display_name: OEM (fibre bundles)
