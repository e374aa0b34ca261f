"""The napari plugin. `napari.yaml` names its entry points, which load on first use."""
