"""Which format a file has, by its name and its first bytes, and which module reads it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from napari_oem.errors import InputError
from napari_oem.io.source import Options, Source, blaming


@dataclass(frozen=True)
class Format:
    """`module` has an ``open_source(path, options)``, and is imported when first needed."""

    name: str
    module: str
    extensions: tuple[str, ...]
    signature: bytes | None = None
    is_picture: bool = False


TIFF = Format("TIFF", "tiff.reader", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", True)
MATLAB = Format("MATLAB", "matlab", (".mat",), rb".{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)")
HDF5 = Format("HDF5", "hdf5.reader", (".h5", ".hdf5", ".hdf"), rb"(.{512}){0,8}\x89HDF\r\n\x1a\n")
RAW = Format("headerless raw", "raw", (".raw", ".bin"))
ZARR = Format("Zarr", "zarr_store.reader", (".zarr",))
FORMATS = (
    TIFF,
    Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", True),
    Format("JPEG", "bmp_jpeg", (".jpg", ".jpeg"), rb"\xff\xd8\xff", True),
    Format("BMP", "bmp_jpeg", (".bmp",), rb"BM.{13}\0\0\0", True),
    Format("PGM", "pgm", (".pgm", ".ppm", ".pnm"), rb"P[2356][\s#]", True),
    Format("AVI", "video.reader", (".avi",), rb"RIFF....AVI"),
    Format(
        "MP4", "video.reader", (".mp4", ".mov", ".m4v"), rb"....(ftyp|moov|mdat|wide|free|skip)"
    ),
    Format("MKV", "video.reader", (".mkv", ".webm"), rb"\x1a\x45\xdf\xa3"),
    Format(
        "MPEG",
        "video.reader",
        (".mpg", ".mpeg", ".m1v", ".m2v", ".vob", ".ts", ".mts", ".m2ts"),
        rb"\0\0\x01[\xba\xb3]|G(.{187}G){2}|(....G.{187}){2}....G",
    ),
    Format("NumPy .npy", "numpy_files", (".npy",), rb"\x93NUMPY"),
    Format("zip or NumPy .npz", "numpy_files", (".npz",), rb"PK(\x03\x04|\x05\x06)"),
    Format("StreamPix", "seq", (".seq",), rb"\xed\xfe\0\0"),
    Format("Zeiss CZI", "microscopes.zeiss", (".czi",), rb"ZISRAWFILE"),
    Format("Leica LIF", "microscopes.leica", (".lif",), rb"p\0\0\0....\*"),
    # The older kind is made of JPEG 2000 boxes.
    Format("Nikon ND2", "microscopes.nikon", (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  "),
    MATLAB,
    HDF5,
    RAW,
    ZARR,
)
BY_EXTENSION = {extension: kind for kind in FORMATS for extension in kind.extensions}
ZARR_INDEXES = ("zarr.json", ".zarray", ".zgroup")
_HEAD_BYTES = 4104


def is_zarr(path: Path) -> bool:
    """Whether `path` is a folder that is, or is named as, a Zarr store."""
    return path.is_dir() and (
        path.suffix.lower() == ".zarr" or any((path / name).is_file() for name in ZARR_INDEXES)
    )


def read_head(path: Path) -> bytes:
    """Enough of a file to recognise it."""
    with path.open("rb", buffering=0) as file:
        return file.read(_HEAD_BYTES)


def _matches(kind: Format, head: bytes) -> bool:
    return kind.signature is not None and re.match(kind.signature, head, re.DOTALL) is not None


def recognise(head: bytes) -> Format | None:
    """The format that starts with these bytes."""
    return next((kind for kind in FORMATS if _matches(kind, head)), None)


def identify(path: Path, options: Options) -> Format:
    """The format of a file, if its name and its content agree."""
    if path.suffix.lower() == ".mkt":
        raise InputError(
            f"{path} is a Cellvizio .mkt file, which cannot be read, and whose pictures are "
            "probably interpolated already. Export raw frames as TIFF or PNG instead."
        )
    if is_zarr(path):
        return ZARR
    if not path.exists():
        raise InputError(f"{path} does not exist. Check its name and folder.")
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give one folder, or a list of files.")
    head = read_head(path)
    if not head:
        raise InputError(f"{path} is empty (0 bytes). Copy or record it again.")
    named, found = BY_EXTENSION.get(path.suffix.lower()), recognise(head)
    if named is RAW and (options.shape is not None or found is None):
        return RAW
    if named is HDF5 and found is MATLAB:
        return MATLAB
    if named is not None and _matches(named, head):
        return named
    if named is not None:
        raise _mislabelled(path, named, found, head)
    if found is None and options.shape is None:
        raise InputError(
            f"{path} is in no format that holds frames, as far as napari-oem knows. Save it as "
            "TIFF or, if it is headerless, give its shape and pixel format."
        )
    return found or RAW


def _mislabelled(path: Path, named: Format, found: Format | None, head: bytes) -> InputError:
    if found is not None:
        return InputError(
            f"{path} is mislabelled: it is named as {named.name}, but holds {found.name}. "
            f"Rename it to end in {found.extensions[0]}."
        )
    if named.module == "seq" and head.startswith(b"FFF\0"):
        return InputError(
            f"{path} is a FLIR thermal sequence, not a Norpix StreamPix one. "
            "Export its frames as TIFF."
        )
    return InputError(
        f"{path} does not start as {named.name} files do: it is mislabelled, cut short or "
        "damaged. Check what wrote it, or copy it again."
    )


def open_file(path: Path, options: Options) -> Source:
    """Read the index of one file or Zarr store."""
    with blaming(path, "opened"):
        kind = identify(path, options)
    module = import_module(f"napari_oem.io.readers.{kind.module}")
    open_source: Callable[[Path, Options], Source] = module.open_source
    modified = path.stat().st_mtime_ns
    try:
        with blaming(path, f"opened as {kind.name}"):
            source = open_source(path, options)
            source.check()
    except InputError as error:
        if path.exists() and path.stat().st_mtime_ns != modified:
            raise InputError(f"{path} is being written. Open it when that has finished.") from error
        raise
    return source
