import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_oem.numerics.neighbours import nearest, nearest_indices


@pytest.mark.parametrize(("points", "places"), [(1, 5), (300, 200), (9000, 9000)])
@pytest.mark.parametrize(("count", "reach"), [(1, 3.0), (7, 5.0), (7, 500.0)])
def test_agrees_with_a_tree(points, places, count, reach):
    rng = np.random.default_rng(points)
    side = 3 * points**0.5
    known, sought = rng.uniform(0, side, (points, 2)), rng.uniform(-4, side + 4, (places, 2))
    if reach > side:
        sought = sought[:50]
    distances, indices = nearest(known, sought, count, reach)
    expected, names = KDTree(known).query(sought, range(1, count + 1), distance_upper_bound=reach)
    np.testing.assert_allclose(distances, np.minimum(expected, reach))
    first = np.where(np.isfinite(expected[:, :1]), names[:, :1], 0)
    np.testing.assert_array_equal(indices, np.where(np.isfinite(expected), names, first))


@pytest.mark.parametrize("layout", ["even", "holed", "outlier", "line"])
@pytest.mark.parametrize("count", [1, 28])
def test_the_nearest_are_found_however_far(layout, count):
    rng = np.random.default_rng(0)
    points, places = rng.uniform(0, 50, (2000, 2)), rng.uniform(-30, 80, (1000, 2))
    if layout == "holed":
        points = points[np.hypot(*(points - 25).T) > 15]
    elif layout == "outlier":
        points[0] = 1e5
    elif layout == "line":
        points[:, 0] = 3
    expected = KDTree(points).query(places, range(1, count + 1))[1]
    np.testing.assert_array_equal(nearest_indices(points, places, count), expected)
