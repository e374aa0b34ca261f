"""What every format's reader provides, and the checks that they share."""

import errno
import inspect
import logging
import re
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_oem.defaults import MAX_CHANNELS, MAX_FRAMES, MAX_PIXELS
from napari_oem.errors import InputError

CACHE_BYTES = 32 << 20
MAX_DEFLATE_RATIO = 1032


@dataclass(frozen=True)
class Options:
    """What the user says about a file that cannot say it itself; see `read_frames`."""

    variable: str | None = None
    shape: Sequence[int] | None = None
    pixel_format: str | None = None
    offset: int = 0
    choose: Mapping[str, str] | None = None
    # The files that a split stack may continue in. None allows any that lie beside it.
    among: frozenset[Path] | None = frozenset()


class Choice(NamedTuple):
    """A question that a file left open. The first of `answers` was taken, as `doubt` says."""

    key: str
    answers: tuple[str, ...]
    doubt: str


class Remarks:
    """What the user is to be told about a file, once, on opening."""

    notes: tuple[str, ...] = ()
    choices: tuple[Choice, ...] = ()

    def __init__(self, path: Path) -> None:
        self.path = path

    def note(self, text: str) -> None:
        """Keep a warning, which reads on from the file's name."""
        self.notes += (f"{self.path} {text}",)

    def adopt(self, other: "Remarks") -> None:
        """Take over the remarks on a part."""
        self.notes += other.notes
        asked = {choice.key for choice in self.choices}
        self.choices += tuple(choice for choice in other.choices if choice.key not in asked)


class Source(Remarks, ABC):
    """The frames of one file as they are stored.

    A source is picklable, safe to read from any thread, and holds no file open between reads.
    """

    format: str
    count: int
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    pixel_size: tuple[float, float] | None = None
    channel_names: tuple[str, ...] | None = None
    bit_depth: int | None = None
    is_rgb = False
    is_lossy = False
    times: np.ndarray | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The files whose change would outdate the index. Of a split stack, its own comes first."""
        return (self.path,)

    @abstractmethod
    def read(self, index: int) -> np.ndarray:
        """Frame `index`, without alpha. An RGB source may give (H, W) for a grey frame."""

    def frame_times(self) -> np.ndarray | None:
        """Seconds, (T,). A method, since some formats scatter them through the file."""
        return self.times

    def key_frames(self) -> Sequence[int]:
        """The frames that can be read without decoding others."""
        return range(self.count)

    def note_cut(self, announced: int | None = None) -> None:
        """Say that only `count` frames are whole, or refuse the file if none is."""
        if self.count < 1:
            raise cut_short(self.path, "not one whole frame is in it")
        expected = f" of the {announced} that it announces" if announced else ""
        frames = "frame" if self.count == 1 else "frames"
        self.note(
            f"was cut short: reading {self.count} whole {frames}{expected}. "
            "If it is still being recorded, open it again later for the rest."
        )

    def take_named_colours(self) -> None:
        """Channels called red, green and blue are a colour picture's."""
        if self.channel_names == ("red", "green", "blue") and self.frame_shape[2:] == (3,):
            self.is_rgb, self.channel_names = True, None

    def check(self) -> None:
        """Refuse what is no picture, or is over the limits, before any pixel is read."""
        check_frame(self.path, self.frame_shape, self.dtype)
        check_count(self.path, self.count)


class Scratch:
    """A lock and what it guards, such as a decoder. A pickled copy starts empty."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.value: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Scratch, ()


def cut_short(path: Path, evidence: str) -> InputError:
    """The error for a file that holds less than it claims."""
    return InputError(f"{path} is cut short or damaged: {evidence}. Copy or record it again.")


def check_frame(path: Path, frame_shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a frame that is empty, too large, or not made of real numbers."""
    height, width, *channels = (int(size) for size in frame_shape)
    if min(height, width, *channels) < 1:
        raise cut_short(path, f"its frames are empty, {height} × {width} pixels")
    if height * width > MAX_PIXELS:
        raise InputError(
            f"{path} claims frames of {height} × {width} pixels, over the limit of "
            f"{MAX_PIXELS // 10**6} megapixels. If the file is sound, crop it to the bundle."
        )
    if channels and channels[0] > MAX_CHANNELS:
        raise InputError(
            f"{path} has {channels[0]} channels, over the limit of {MAX_CHANNELS}. "
            "Save the channels that you need to a file of their own."
        )
    if dtype.kind not in "buif":
        raise InputError(f"{path} holds {dtype} values, not pixels. Save it as integers or floats.")


def check_count(path: Path, count: int) -> None:
    """Refuse a number of frames that is zero or beyond belief."""
    if count < 1:
        raise InputError(f"{path} holds no frames. Record or save it again.")
    if count > MAX_FRAMES:
        raise InputError(
            f"{path} claims {count:,} frames, over the limit of {MAX_FRAMES:,}. "
            "If the file is sound, split it."
        )


def describe_frame(frame_shape: Sequence[int], dtype: np.dtype) -> str:
    """Such as "960 × 1280 uint8"."""
    return f"{' × '.join(map(str, frame_shape))} {dtype.name}"


_WRONG_CALL = re.compile(
    r"(keyword|positional)(-only)? argument|takes (no|exactly|at most|at least) .*argument"
    r"|multiple values for|incompatible function arguments"
)
_ERRORS_OF_THE_SYSTEM = (errno.EIO, errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.ETIMEDOUT)
_reading = ContextVar("reading", default=False)
# These libraries log the damage that they meet; ours is reported once, as an error or a warning.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addFilter(lambda _record: not _reading.get())


@contextmanager
def blaming(path: Path, action: str) -> Iterator[None]:
    """Turn what a decoder raises on a file into an `InputError` that names the file.

    An error in our own call to a library is no fault of the file's, and passes as it is.
    """
    token = _reading.set(True)
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        if not is_our_fault(error):
            raise InputError(f"{path} cannot be {action}: {_cause_and_cure(error)}.") from error
        if not hasattr(error, "__notes__"):
            error.add_note(
                f"{path} is not at fault: napari-oem does not fit a library that is installed. "
                "Upgrade napari-oem, and report this if it stays."
            )
        raise
    finally:
        _reading.reset(token)


def is_our_fault(error: Exception) -> bool:
    """Whether no file could cause `error`: a library lacks a name or an argument that we use."""
    callers = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    is_ours = [name.startswith("napari_oem") for name in callers]
    if isinstance(error, TypeError):
        # Deep inside a library, the arguments may come from the file, as Zarr's settings do.
        return _WRONG_CALL.search(str(error)) is not None and any(is_ours[-3:])
    if isinstance(error, AttributeError):
        # Damage leaves None, a number or a tuple where an object should be.
        owner = type(error.obj).__module__.partition(".")[0]
        is_plain_value = owner in ("builtins", "numpy") and not inspect.ismodule(error.obj)
        return not is_plain_value and any(is_ours[-2:])
    return isinstance(error, ImportError) or type(error) is NameError


def _cause_and_cure(error: Exception) -> str:
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if isinstance(error, FileNotFoundError | PermissionError):
        return f"{error.strerror or cause}. Check that it is there, and that you may read it"
    if isinstance(error, BlockingIOError):
        return "another program has locked it. Wait until that has finished writing"
    if isinstance(error, MemoryError):
        return "it needs more memory than is free. Close other programs, or crop the frames"
    if isinstance(error, OSError) and error.errno in _ERRORS_OF_THE_SYSTEM:
        return f"{error.strerror}. Check the disk or the network, and try again"
    if isinstance(error, TypeError | AttributeError | NotImplementedError):
        return (
            f"the reader stumbled ({type(error).__name__}: {cause}). "
            "If another program opens it, report this as a fault of napari-oem"
        )
    return f"{cause}. If it is cut short or damaged, copy it again"
