"""Follow docs/tutorial.md in napari, and replace its screenshots in docs/images/tutorial.

make_pictures.py runs this.
"""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtTest import QTest

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images" / "tutorial"
WINDOW = (1400, 920)
ZOOM = 2.5
SETTLING = 1500  # Milliseconds for napari to lay out and draw.


def shoot(viewer, name):
    QTest.qWait(SETTLING)
    shot = Image.fromarray(viewer.window.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(FOLDER / f"{name}.webp", quality=75, method=6)


def zoom_in(viewer):
    QTest.qWait(SETTLING)
    viewer.reset_view()
    viewer.scene.camera.zoom *= ZOOM


def run(widget):
    widget.run()
    if not (layers := widget.wait()):
        raise SystemExit(f"The tutorial cannot be followed: {widget.message}")
    return layers


def main():
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(*WINDOW)
    viewer.open_sample("napari-oem", "tissue")
    zoom_in(viewer)
    shoot(viewer, "sample")

    _, restore = viewer.window.add_plugin_dock_widget("napari-oem", "Restore")
    restore.core_spacing.value = "3.5"
    _, uncertainty, _ = run(restore)
    shoot(viewer, "restored")

    uncertainty.visible = True
    shoot(viewer, "uncertainty")
    uncertainty.visible = False

    _, compare = viewer.window.add_plugin_dock_widget("napari-oem", "Compare")
    run(compare)
    zoom_in(viewer)
    shoot(viewer, "compare")
    compare.put_back()
    viewer.close()


if __name__ == "__main__":
    main()
