"""Which format a name asks for, and the names of the files that go beside it."""

from pathlib import Path

from napari_oem.errors import InputError

FORMAT_OF_SUFFIX = {".tif": "tif", ".tiff": "tif", ".zarr": "zarr", ".mp4": "mp4"}
FORMATS = tuple(dict.fromkeys(FORMAT_OF_SUFFIX.values()))
COMPANIONS = ("uncertainty", "linear")
UNFINISHED = ".partial"


def format_of(path: Path) -> str:
    """One of `FORMATS`, by the name's ending."""
    if path.suffix.lower() not in FORMAT_OF_SUFFIX:
        raise InputError(
            f"Cannot tell which format {path} should have. "
            "End its name in .tif (OME-TIFF), .zarr (OME-Zarr) or .mp4."
        )
    return FORMAT_OF_SUFFIX[path.suffix.lower()]


def stem_of(path: Path) -> str:
    """The name without its ending, where ``.ome.tif`` is one ending."""
    return path.stem[: -len(".ome")] if path.stem.lower().endswith(".ome") else path.stem


def companion(path: Path, label: str, suffix: str | None = None) -> Path:
    """``out_label.ome.tif`` for ``out.ome.tif``, or with another `suffix`."""
    stem = stem_of(path)
    return path.with_name(f"{stem}_{label}{suffix or path.name[len(stem) :]}")


def picture_paths(path: Path, *, linear: bool = False) -> dict[str, Path]:
    """Where a restoration's pictures go. An MP4 is for viewing, so it has no uncertainty."""
    labels = ["uncertainty"] * (format_of(path) != "mp4") + ["linear"] * linear
    return {"image": path} | {label: companion(path, label) for label in labels}
