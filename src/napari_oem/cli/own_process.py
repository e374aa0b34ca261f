"""Settings that shorten a brief run, and that a library must not make in another's process."""

import atexit
import ctypes
import gc
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# scipy and numba import these, and a restoration reads nothing from them.
_UNUSED = ("numpy.f2py", "numpy.testing", "scipy.spatial.transform", "yaml")
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the most that it would work up to by itself.
_ALLOCATOR_BYTES = {-1: 64 << 20, -3: 32 << 20}


def tune() -> None:
    """Call before importing numpy."""
    # Looking for garbage among the libraries' objects, while they load and again on leaving,
    # would take a tenth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    sys.meta_path.insert(0, _Postponer())
    # Freed arrays are then used again, where fresh memory would cost a fault for each page.
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _ALLOCATOR_BYTES.items():
            set_option(option, size)


class _Postponer:
    """Has the unused modules load only when something is read from them."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
        return spec
