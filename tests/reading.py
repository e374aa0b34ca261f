"""What the readers' tests share."""

import pickle
import warnings

import numpy as np
import pytest

from napari_oem import InputError, OEMWarning
from napari_oem.io.frames import open_recording


def noise(shape, dtype="u2", seed=0):
    """Random pixels that use every byte, so that any swap or shift shows."""
    generator = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return generator.normal(size=shape).astype(dtype)
    limits = np.iinfo(dtype)
    return generator.integers(limits.min, limits.max, shape, endpoint=True).astype(dtype)


def assert_reads(path, expected, *, warning=None, **options):
    """Exactly `expected` in any order and after pickling, with one given warning or none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = open_recording(path, **options)
        frames = np.asarray(recording.frames)
    messages = [str(each.message) for each in caught if each.category is OEMWarning]
    found = [warning is not None and warning in each for each in messages]
    assert found == [True] * bool(warning), messages
    assert (recording.frames.shape, recording.frames.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_array_equal(frames, expected, strict=True)
    copy = pickle.loads(pickle.dumps(recording))
    for index in np.random.default_rng(0).permutation(len(expected))[:30]:
        np.testing.assert_array_equal(copy.read(index), expected[index], strict=True)
    return recording


def assert_refused(path, cause, **options):
    """An InputError on opening that names the file and matches `cause`."""
    with pytest.raises(InputError, match=cause) as refusal:
        open_recording(path, **options)
    assert path.name in str(refusal.value)
    assert "\n" not in str(refusal.value)
    return refusal.value


def cut(path, keep):
    """Keep the first `keep` bytes, or drop the last ones if it is negative."""
    path.write_bytes(path.read_bytes()[:keep])
    return path


def patch(path, position, data):
    with path.open("rb+") as file:
        file.seek(position)
        file.write(data)
