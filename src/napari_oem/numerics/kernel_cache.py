"""Machine code on disk, in the folder that numba chooses but under rules of our own.

numba's cache goes stale when a kernel's callee or constant changes in another file, and its index
can be garbled by two processes that compile at once. Here each compilation is one file, named for
all the source that it could depend on.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from (napari_oem[\w.]*) import (\w[\w, ]*|\([^)]*\))", re.MULTILINE)
_CONFIG: Any = numba.config


class KernelCache(caching.FunctionCache):
    """Of one kernel."""

    # Called with the kernel's module and its missing file, which is then looked for again.
    before_compiling: ClassVar[list[Callable[[str, Path], None]]] = []

    def __init__(self, function: Any, allocates: bool) -> None:
        super().__init__(function)
        self._allocates, self._module = allocates, function.__module__
        sources = [_source(module) for module in sorted(_imported_by(self._module))]
        # A frozen program has no source, and numba then stamps the program itself.
        stamp = sources if all(sources) else self._impl.locator.get_source_stamp()
        self._name = f"{self._module.rpartition('.')[2]}.{function.__name__}"
        self._version = _digest(stamp)

    def is_empty(self) -> bool:
        """Whether this version of the kernel has yet to be compiled for any types."""
        return not any(Path(self.cache_path).glob(f"{self._name}.{self._version}.*.nbc"))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all its compiler, which takes longer than loading every kernel.
        path = self._path(sig, target_context.codegen())
        for call in () if path.exists() else self.before_compiling:
            call(self._module, path)
        try:
            stored = pickle.loads(path.read_bytes())
        except Exception:  # Missing or damaged: compiling it again mends either.
            return None
        if self._allocates:
            rtsys.initialize(target_context)
        return self._impl.rebuild(target_context, stored)

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path = self._path(sig, data.codegen)
        partial = path.with_suffix(f".{os.urandom(4).hex()}.part")
        # A full disk costs only time.
        with contextlib.suppress(OSError):
            self._impl.locator.ensure_cache_path()
            try:
                partial.write_bytes(serialize.dumps(self._impl.reduce(data)))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for other in path.parent.glob(f"{self._name}.*"):
                if self._version not in other.name:
                    other.unlink()

    def _path(self, sig: Any, codegen: Any) -> Path:
        variant = _digest(sig, codegen.magic_tuple(), numba.__version__, sys.version)
        return Path(self.cache_path, f"{self._name}.{self._version}.{variant}.nbc")


def cache_for(function: Any, allocates: bool) -> KernelCache | None:
    """A cache beside the source, in the home folder or in a temporary one; or None."""
    with contextlib.suppress(RuntimeError):
        return KernelCache(function, allocates)
    folder = _private_temporary_folder()
    if folder is not None:
        _CONFIG.CACHE_DIR = str(folder)
        with contextlib.suppress(RuntimeError):
            return KernelCache(function, allocates)
    return None


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


@functools.cache
def _read(module: str) -> bytes:
    try:
        return Path(sys.modules[module].__file__ or "").read_bytes()
    except (OSError, KeyError, AttributeError):
        return b""


@functools.cache
def _source(module: str) -> str:
    """A digest of the module's source, or "" if there is none."""
    return hashlib.sha256(_read(module)).hexdigest() if _read(module) else ""


@functools.cache
def _imported_by(module: str) -> set[str]:
    """`module`, and those of ours that it imports, however indirectly."""
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _imports(name)
    return found


@functools.cache
def _imports(module: str) -> list[str]:
    modules = []
    for parent, names in _IMPORT.findall(_read(module)):
        children = (f"{parent.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))
        modules += [child if child in sys.modules else parent.decode() for child in children]
    return modules


def _private_temporary_folder() -> Path | None:
    """A cache folder that only this user can write: cached code is run as it is found."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"napari-oem-cache-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder
