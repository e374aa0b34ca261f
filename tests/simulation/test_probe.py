import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem import Coupling, InputError
from napari_oem.simulation import Camera, Probe, chart, tissue

SHAPE = (96, 112)


def at_cores(picture, probe):
    return ndimage.map_coordinates(picture.astype(float), probe.cores[probe.visible].T, order=3)


@pytest.mark.parametrize("pitch", [3, 6.5, 20])
@pytest.mark.parametrize("packing", ["irregular", "hexagonal"])
def test_cores_have_the_pitch_and_never_touch(pitch, packing):
    probe = Probe((int(30 * pitch),) * 2, pitch=pitch, packing=packing)
    inner = probe.cores[np.hypot(*(probe.cores - 15 * pitch).T) < 11 * pitch]
    distances = KDTree(probe.cores).query(inner, k=7)[0][:, 1:]
    assert np.median(distances) == pytest.approx(pitch, rel=0.01)
    assert distances.min() > 0.65 * pitch


def test_irregular_packing_has_no_common_direction():
    def order(packing):
        cores = Probe((300, 300), packing=packing).cores
        pairs = KDTree(cores).query_pairs(6.0, output_type="ndarray")
        bonds = (cores[pairs[:, 0]] - cores[pairs[:, 1]]) @ [1, 1j]
        return abs(np.exp(6j * np.angle(bonds)).mean())

    assert order("irregular") < 0.35
    assert order("hexagonal") > 0.9


def test_outlines():
    round_, square, clipped = (Probe(SHAPE, outline=o) for o in ("round", "square", "clipped"))
    assert round_.mask.sum() / square.mask.sum() == pytest.approx(np.pi / 4, rel=0.02)
    assert not round_.mask[0].any()
    assert clipped.mask[0].any()
    assert not clipped.mask[0, 0]
    assert not clipped.visible.all()


def test_flat_fielded_spots_follow_dense_coupling():
    probe = Probe(SHAPE, pitch=8, spot_width=0.18, coupling=Coupling(0.6, 1.5))
    scene = tissue(SHAPE, alveolus=40)
    dark = probe.background(noise=False)
    values = at_cores(probe.frame(scene, noise=False) - dark, probe)
    values /= at_cores(probe.flat(noise=False) - dark, probe)
    distances = np.linalg.norm(probe.cores[:, None] - probe.cores, axis=-1)
    leak = np.exp(-((distances / (0.6 * 8)) ** 1.5))
    expected = leak @ probe.light(scene) / leak.sum(axis=1)
    np.testing.assert_allclose(values, expected[probe.visible], atol=2e-3)
    np.testing.assert_allclose(probe.coupled(probe.light(scene)), expected, atol=2e-3)


def test_gain_dead_cores_and_background_share():
    camera = Camera(black_level=0, exposure=0.5)
    probe = Probe((160, 160), pitch=8, dead_share=0.05, dust=3, camera=camera)
    flat = probe.flat(noise=False)
    np.testing.assert_allclose(at_cores(flat, probe) / 2047.5, probe.gain[~probe.dead], rtol=0.04)
    assert probe.dead.mean() == pytest.approx(0.05, abs=0.005)
    assert flat[tuple(np.rint(probe.cores[probe.dead]).astype(int).T)].max() < 100
    assert probe.background(noise=False).sum() / flat.sum() == pytest.approx(0.6, abs=0.01)


def test_noise_is_shot_plus_read():
    camera = Camera(bit_depth=16, full_well=2000, read_noise=8, exposure=0.4)
    probe = Probe((48, 48), camera=camera)
    gain = 65535 / 2000
    electrons = probe.flat(noise=False) / gain - 0.02 * 2000
    ratio = probe.flat(60).var(axis=0, ddof=1) / gain**2 / (electrons + 8**2)
    assert ratio[probe.mask].mean() == pytest.approx(1, abs=0.03)
    assert ratio[~probe.mask].mean() == pytest.approx(1, abs=0.03)


def test_saturation_and_hot_pixels():
    assert Probe(SHAPE).flat().max() < 4095
    bright = Probe(SHAPE, camera=Camera(bit_depth=8, exposure=1.2)).flat()
    assert bright.dtype == np.uint8
    assert (bright == 255).mean() > 0.01
    dark = Probe(SHAPE, background_share=0, camera=Camera(hot_pixels=0.01)).background(2) > 1000
    assert dark.mean() == pytest.approx(0.01, rel=0.3)
    np.testing.assert_array_equal(dark[0], dark[1])


def test_a_core_sees_the_scene_at_its_place_plus_the_shift():
    probe = Probe(SHAPE)
    rows, columns = np.indices((300, 300))
    scene, shift = (rows + 2 * columns) / 900, np.array([120.5, 33.25])
    np.testing.assert_allclose(probe.light(scene, shift), (probe.cores + shift) @ [1, 2] / 900)
    assert probe.truth(scene, shift)[48, 56] == pytest.approx((168.5 + 2 * 89.25) / 900)
    clip = probe.frame(scene, [(0, 0), shift], noise=False)
    np.testing.assert_array_equal(clip[1], probe.frame(scene, shift, noise=False))


def test_replugging_moves_the_spots_as_moving_the_picture_would():
    probe = Probe((128, 128), pitch=7)
    expected = ndimage.rotate(probe.flat(noise=False), 5, reshape=False, mode="nearest")
    expected = ndimage.shift(expected, (3.5, -2), mode="nearest")
    moved = probe.replugged((3.5, -2), turn=5).flat(noise=False)
    assert np.abs(moved - expected).max() < 0.02 * expected.max()


def test_channels_have_their_own_coupling():
    probe = Probe(SHAPE, channels=2, coupling=[Coupling.none(), Coupling()])
    light = np.zeros(len(probe.cores))
    light[len(light) // 2] = 1
    np.testing.assert_allclose(probe.coupled(light).max(axis=0), [1, 0.61], atol=0.06)
    assert probe.frame(chart(SHAPE)).shape == (*SHAPE, 2)
    assert probe.flat(3).shape == (3, *SHAPE, 2)


def test_frames_repeat_from_their_seeds_alone():
    probe, scene = Probe(SHAPE), chart(SHAPE)
    first = probe.frame(scene)
    np.testing.assert_array_equal(Probe(SHAPE).frame(scene), first)
    assert (probe.frame(scene, seed=1) != first).mean() > 0.5
    noises = [probe.flat() - probe.flat(noise=False), first - probe.frame(scene, noise=False)]
    assert abs(np.corrcoef(*(noise.ravel() for noise in noises))[0, 1]) < 0.05


def test_scenes_span_zero_to_one():
    bars, lung = chart((200, 240)), tissue((200, 240))
    assert (bars.min(), bars.max()) == (0, 1)
    assert 0 <= lung.min() < 0.1
    assert 0.95 < lung.max() <= 1
    assert tissue((200, 240), bacteria=0).max() < 0.81


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Probe(128), "shape"),
        (lambda: Probe(pitch=0), "pitch"),
        (lambda: Probe((32, 32), pitch=20), "No bundle fits"),
        (lambda: Probe(outline="oval"), "outline"),
        (lambda: Probe(SHAPE, channels=2, coupling=[Coupling()]), "each channel"),
        (lambda: Camera(bit_depth=20), "bit_depth"),
        (lambda: Probe(SHAPE).frame(np.ones((9, 9, 3))), "channels"),
        (lambda: Probe(SHAPE).frame(-np.ones(SHAPE)), "negative"),
        (lambda: Probe(SHAPE).frame(np.ones(SHAPE), 3), "shift"),
        (lambda: Probe(SHAPE).frame_of_cores([1, 0]), "each of"),
    ],
)
def test_bad_settings_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_turned_and_stretched_probe_sees_what_its_transform_says():
    probe, (rows, columns) = Probe((65, 65)), np.indices((200, 200))
    pose = {"turn": 90, "stretch": (1.5, 1)}
    seen = [probe.light(ramp, (60, 70), **pose) for ramp in (rows, columns)]
    down, across = (probe.cores - 32).T
    assert np.allclose(seen, [92 - across, 102 + 1.5 * down])
    assert np.allclose(
        probe.transform((60, 70), **pose)[:2] @ [*probe.cores[0], 1], np.array(seen)[:, 0]
    )
    assert probe.frame(rows / 200, turn=[0, 1, 2]).shape == (3, 65, 65)
    with pytest.raises(InputError, match="different numbers"):
        probe.frame(rows, np.zeros((2, 2)), turn=[0, 1, 2])
    with pytest.raises(InputError, match="stretch"):
        probe.frame(rows, stretch=0.02)
