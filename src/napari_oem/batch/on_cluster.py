"""The code that runs on a cluster's scheduler and workers."""

import io
import pickle
from contextlib import suppress
from functools import cached_property
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker

import napari_oem
from napari_oem.errors import InputError


class Cleaner(SchedulerPlugin):
    """Removes a run's plugins, and itself, once the run's client has gone."""

    def __init__(self, client: str, prefix: str) -> None:
        self._client, self._prefix = client, prefix

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._client = ""  # The scheduler may say so twice.
            scheduler.loop.add_callback(self._clean, scheduler)

    async def _clean(self, scheduler: Any) -> None:
        scheduler.remove_plugin(self._prefix)
        for name in [name for name in scheduler.worker_plugins if name.startswith(self._prefix)]:
            with suppress(OSError, ValueError):  # A worker has gone, or the plugin has.
                await scheduler.unregister_worker_plugin(None, name)


class Parcel(WorkerPlugin):
    """Something that a worker keeps, and unpacks when a task first needs it."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    @cached_property
    def content(self) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> Any:
                return _content_of(name)

        return Unpickler(io.BytesIO(self._packed)).load()


def check_version(wanted: str) -> None:
    if napari_oem.__version__ != wanted:
        raise InputError(
            f"A worker has napari-oem {napari_oem.__version__}, and this is {wanted}. "
            "Install the same version on every worker."
        )


def restore_frames(version: str, name: str, indices: range) -> list[dict[str, Any]]:
    """The task that workers run."""
    check_version(version)  # Workers may join at any time.
    work = _content_of(name)
    for store in work.stores.values():
        if not store.path.exists():
            raise InputError(f"A worker cannot see {store.path}. Write to a disk that all share.")
    return [work(index) for index in indices]


def _content_of(name: str) -> Any:
    parcel: Any = get_worker().plugins[name]
    return parcel.content
