"""Make docs/images/napari.png, the README's screenshot, from the tissue sample.

Without a screen: xvfb-run -a -s "-screen 0 1920x1200x24" python scripts/make_screenshot.py
"""

from pathlib import Path

import napari
from PIL import Image, ImageOps
from qtpy.QtTest import QTest

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "napari.png"
WINDOW = (1440, 800)


def main() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(*WINDOW)
    raw = viewer.open_sample("napari-oem", "tissue")[-1]
    _, restore = viewer.window.add_plugin_dock_widget("napari-oem", "Restore")
    restore.method.value = "mcmc"
    restore.run()
    picture, uncertainty, intensities = restore.wait()

    # The raw frame and the picture above, the cores' intensities and the uncertainty below.
    height, width = raw.data.shape
    picture.translate = (0, width)
    intensities.translate, uncertainty.translate = (height, 0), (height, width)
    intensities.visible = uncertainty.visible = True
    QTest.qWait(500)
    viewer.reset_view(margin=0.01)
    QTest.qWait(500)
    shot = Image.fromarray(viewer.window.screenshot(canvas_only=False, flash=False))
    # Five bits a colour look the same, and keep the file small.
    ImageOps.posterize(shot.convert("RGB"), 5).save(TARGET, optimize=True)
    viewer.close()


if __name__ == "__main__":
    main()
