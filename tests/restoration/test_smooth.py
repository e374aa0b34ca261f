import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, chart, tissue

SHAPE = (160, 180)
SCENE = tissue(SHAPE, alveolus=70)


def error(image, scene, probe):
    inner = ndimage.binary_erosion(probe.mask, iterations=5)
    return np.sqrt(np.mean((image - scene)[inner] ** 2))


def unresolved(pitch=2.0, spot_width=0.5, full_well=2000, **settings):
    camera = Camera(exposure=0.2, full_well=full_well)
    probe = Probe(SHAPE, pitch=pitch, spot_width=spot_width, camera=camera, **settings)
    return probe, {"flat": probe.flat(4), "background": probe.background(4)}


@pytest.fixture(scope="module")
def usual():
    return unresolved()


@pytest.mark.parametrize(
    "optics", [(1.5, 0.3, 2e4), (2.2, 0.3, 1e3), (4, 0.6, 500), (5, 0.22, 2e4)]
)
def test_the_cutoff_found_is_about_as_good_as_the_best(optics):
    probe, flats = unresolved(*optics)
    for scene in (SCENE, chart(SHAPE), data.camera()[100:420:2, 100:460:2] / 255):
        frame = probe.frame(scene)
        found, *others = (
            error(oem.smooth(frame, cutoff=cutoff, **flats).image, scene, probe)
            for cutoff in (None, 0.04, 0.07, 0.1, 0.14, 0.2, 0.3, 0.45)
        )
        assert found < 1.1 * min(others)


def test_calibrate_offers_it_where_cores_are_not_resolved(usual):
    with pytest.raises(oem.InputError, match="smooth"):
        oem.calibrate(**usual[1])


def test_the_flat_becomes_one_inside_the_bundle(usual):
    probe, flats = usual
    out = oem.smooth(probe.flat(seed=1), **flats)
    assert out.image.dtype == np.float32
    assert (out.mask != probe.mask).mean() < 0.03
    assert np.abs(out.image[out.mask] - 1).mean() < 0.01
    assert not out.image[~out.mask].any()


def test_a_bundle_that_fills_the_sensor_is_all_inside():
    probe = Probe((240, 240), pitch=2, spot_width=0.5, vignetting=0.6, camera=Camera(exposure=0.2))
    flat = probe.flat()[50:190, 50:190]
    assert oem.smooth(flat, flat).mask.all()


def test_half_passes_at_the_cutoff():
    ripple = np.tile(np.cos(2 * np.pi * 0.1 * (np.arange(200) + 0.5)), (40, 1))
    np.testing.assert_allclose(oem.smooth(5 + ripple, cutoff=0.1).image, 5 + ripple / 2, atol=1e-4)


def test_a_stack_is_lazy_and_matches_its_frames(usual):
    probe, flats = usual
    frame, read = probe.frame(SCENE), []

    def load(block_id=None):
        read.append(block_id[0])
        return (frame + block_id[0])[None]

    stack = da.map_blocks(load, chunks=((1,) * 200, *SHAPE), meta=np.empty((0, 0, 0), np.uint16))
    out = oem.smooth(stack, **flats)
    assert out.image.shape == stack.shape
    alone = oem.smooth(frame + 77, cutoff=out.cutoff, **flats)
    np.testing.assert_allclose(out.image[77], alone.image, atol=1e-6)
    assert len(read) < 10


def test_channels_are_flat_fielded_apart():
    probe, flats = unresolved(channels=2, full_well=2e4)
    scene, strength = np.dstack([SCENE, 1 - SCENE]), np.array([1, 0.2])
    flats = {name: each * strength for name, each in flats.items()}
    out = oem.smooth(probe.frame(scene, [(0, 0), (1, 1)]) * strength, **flats)
    assert out.image.shape == (2, *SHAPE, 2)
    assert error(np.asarray(out.image[0]), scene, probe) < 0.05


def test_nan_pixels_and_units_change_little(usual):
    probe, flats = usual
    frame = probe.frame(SCENE).astype(float)
    whole = oem.smooth(frame, **flats)
    scaled = oem.smooth(1e-6 * frame, **{name: 1e-6 * each for name, each in flats.items()})
    np.testing.assert_allclose(scaled.image, whole.image, atol=1e-4)
    frame[np.random.default_rng(0).random(SHAPE) < 0.02] = np.nan
    assert error(oem.smooth(frame, **flats).image, whole.image, probe) < 0.02


def test_without_a_flat_grey_levels_are_kept(usual):
    probe, flats = usual
    out = oem.smooth(probe.frame(SCENE), background=flats["background"])
    expected = probe.frame(SCENE) - flats["background"].mean(axis=0)
    assert out.mask.all()
    coarse = [ndimage.gaussian_filter(picture, 4) for picture in (out.image, expected)]
    assert error(*coarse, probe) < 0.01 * expected[probe.mask].mean()
    np.testing.assert_allclose(oem.smooth(np.full((20, 30), 7).tolist()).image, 7, rtol=1e-5)


def test_bad_input_is_named(usual):
    probe, flats = usual
    frame = probe.frame(SCENE)
    for arguments, cause in [
        ({"cutoff": 3}, "cycles a pixel"),
        ({"flat": frame[:50]}, "same region"),
        ({"flat": np.zeros(SHAPE)}, "flat is dark"),
        ({"flat": flats["background"], "background": flats["flat"]}, "swapped"),
        ({"flat": np.dstack([frame, frame + 1, frame])}, "channel"),
    ]:
        with pytest.raises(oem.InputError, match=cause):
            oem.smooth(frame, **arguments)
    with pytest.raises(oem.InputError, match="NaN"):
        oem.smooth(np.full(SHAPE, np.nan), **flats)


def test_a_real_frame_binned_until_its_cores_are_lost(real_data):
    frame, flat = (
        tifffile.imread(real_data / name).reshape(240, 4, 320, 4).mean(axis=(1, 3))
        for name in ("usaf.tif", "usaf_flat.tif")
    )
    out = oem.smooth(frame, flat)
    clear, block = np.s_[180:210, 130:190], np.s_[147:153, 153:159]
    assert (
        out.image[clear].std() / out.image[clear].mean()
        < frame[clear].std() / frame[clear].mean() / 2
    )
    assert out.image[block].mean() < 0.4 * out.image[clear].mean()
