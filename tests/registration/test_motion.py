import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_oem.registration.motion import Motion, turning
from napari_oem.registration.resampling import resampled, stamp


@given(st.integers(0, 1000))
def test_motions_compose_and_invert_as_matrices_do(seed):
    random = np.random.default_rng(seed)
    linear = np.eye(2) + random.uniform(-0.3, 0.3, (4, 2, 2))
    centre, shifts, places = (random.uniform(-50, 50, shape) for shape in (2, (4, 2), (5, 2)))
    motions = Motion.about(centre, linear, shifts)
    assert np.allclose(motions.inverse().matrix, np.linalg.inv(motions.matrix))
    assert np.allclose(motions.displacement(centre), shifts)
    assert np.allclose((motions[0] @ motions[1])(places), motions[0](motions[1](places)))
    assert np.allclose(motions.distortion, np.linalg.norm(linear - np.eye(2), 2, axis=(1, 2)))
    assert np.allclose(Motion.fitted(places, motions[2](places)).matrix, motions[2].matrix)


def test_resampling_is_exact_for_a_quadratic():
    def surface(rows, columns):
        return 0.01 * rows**2 - 0.02 * rows * columns + 0.3 * columns

    source = Motion.about((10, 10), 0.9 * turning(20), (9.3, 10.6))
    places = source(np.argwhere(np.ones((20, 20))))
    found = resampled(surface(*np.indices((40, 40))), source, (20, 20))
    assert np.allclose(found.ravel(), surface(*places.T), atol=1e-4)


def test_a_stamp_lands_where_its_motion_says_and_may_miss_the_target():
    picture, target = np.zeros((9, 9), bool), np.zeros((30, 30), bool)
    picture[1:4, 4:7] = True
    stamp(target, picture, Motion.about((4, 4), turning([0, 90, 0]), [(-1, 3), (15, 15), (99, 0)]))
    labels, count = ndimage.label(target)
    assert ndimage.center_of_mass(target, labels, range(1, count + 1)) == [(1, 8), (18, 17)]
