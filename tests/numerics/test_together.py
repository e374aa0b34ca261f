import threading

import pytest

from napari_oem.numerics import compiled
from napari_oem.numerics.together import together


@pytest.mark.parametrize("threads", [1, 2])
def test_the_first_runs_on_the_calling_thread_and_results_keep_their_order(monkeypatch, threads):
    monkeypatch.setattr(compiled, "THREADS", threads)
    nested = together(threading.get_ident, lambda: together(lambda: "a", lambda: "b"))
    assert nested == (threading.get_ident(), ("a", "b"))


def test_an_error_beside_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(compiled, "THREADS", 2)
    with pytest.raises(ZeroDivisionError):
        together(lambda: 1, lambda: 1 / 0)
