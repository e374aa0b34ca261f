"""``python -m napari_oem``: the same as ``napari-oem``."""

from napari_oem.cli import main

if __name__ == "__main__":
    main()
