"""Where the samples that ship with the package lie."""

from importlib import resources
from pathlib import Path

from napari_oem.errors import InputError

SAMPLES = ("chart", "tissue", "clip")
PARTS = ("frames", "flat", "background", "truth")


def sample_path(name: str, part: str = "frames") -> Path:
    """The TIFF file of a simulated sample.

    Parameters
    ----------
    name : {"chart", "tissue", "clip"}
    part : {"frames", "flat", "background", "truth"}
        The truth has the shape of the frames, and the units of a restored picture.

    Examples
    --------
    >>> from napari_oem import simulation
    >>> simulation.sample_path("chart", "flat").name
    'flat.tif'
    """
    if name not in SAMPLES:
        raise InputError(f"There is no sample {name!r}. Choose from {', '.join(SAMPLES)}.")
    if part not in PARTS:
        raise InputError(f"A sample has no part {part!r}. Choose from {', '.join(PARTS)}.")
    return Path(str(resources.files("napari_oem_data") / "sample_data" / name / f"{part}.tif"))
