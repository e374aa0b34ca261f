"""Plain messages in napari's corner."""

from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import show_warning

from napari_oem.errors import InputError


def notify(message: str) -> None:
    """Show `message` with no traceback, and with any markup in a user's names left as text."""
    # Qt takes a label for rich text if it sees a tag or "&lt;". A zero-width space hides both.
    show_warning(message.replace("<", "<\u200b").replace("&lt;", "&\u200blt;"))


@contextmanager
def notifying() -> Iterator[None]:
    """Show an `InputError` as it passes: napari hides those of readers and writers."""
    try:
        yield
    except InputError as error:
        notify(str(error))
        raise
