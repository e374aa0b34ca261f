import time

import pytest


@pytest.fixture
def until():
    """Waits for a condition that other threads bring about. The limit allows for compiling."""

    def wait(condition, meanwhile=lambda: None):
        deadline = time.monotonic() + 180
        while not (answer := condition()):
            assert time.monotonic() < deadline, "it never happened"
            meanwhile()
            time.sleep(0.02)
        return answer

    return wait
