import numpy as np

from napari_oem.numerics.compiled import kernel
from napari_oem.numerics.vectors import WIDTH, at_least, gather, load, repeat, root, store


@kernel
def mixed(numbers, indices, out):
    first, second = load(numbers, 3), gather(numbers, indices, 1)
    total = repeat(2) * first - second / 4
    total += 1 / root(at_least(first, 0.25))
    store(out, 2, total)


def test_vectors_compute_what_numpy_does():
    random = np.random.default_rng(0)
    numbers = random.normal(size=40).astype(np.float32)
    indices = random.integers(0, 40, 20).astype(np.uint32)
    out = np.zeros(WIDTH + 4, np.float32)
    mixed(numbers, indices, out)
    first, second = numbers[3:19], numbers[indices[1:17]]
    expected = 2 * first - second / 4 + np.maximum(first, 0.25) ** -0.5
    np.testing.assert_allclose(out, np.pad(expected, 2), atol=1e-6)
