"""Restore a sample in napari by driving the Restore widget from a script.

Run it with no arguments, and the window stays open for you to explore.
"""

import napari

viewer = napari.Viewer()
viewer.open_sample("napari-oem", "tissue")

_, restore = viewer.window.add_plugin_dock_widget("napari-oem", "Restore")
restore.frame.value = viewer.layers["tissue"]
restore.flat.value = viewer.layers["tissue flat"]
restore.background.value = viewer.layers["tissue background"]
restore.method.value = "vb"

restore.run()
layers = restore.wait()
print("Made:", ", ".join(layer.name for layer in layers))
print(restore.report or restore.message)

if __name__ == "__main__":
    napari.run()
