"""Image layers of every shape give the same frames, and results come back in that shape."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel

from napari_oem.plugin.layers.image_frames import Frames

CLIP = np.random.default_rng(0).integers(0, 255, (5, 40, 36), dtype=np.uint8)
TWO = np.stack([CLIP, CLIP[::-1]], axis=-1)


def snapshot(data, steps=(), **keywords):
    viewer = ViewerModel()
    layer = viewer.add_image(data, **keywords)
    for axis, step in enumerate(steps):
        viewer.dims.set_current_step(axis, step)
    return Frames(layer, viewer)


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (CLIP, {}),
        (CLIP, {"scale": (0.04, 2, 2), "translate": (3, 1, 1)}),
        (da.from_array(CLIP), {}),
        (zarr.array(CLIP), {}),
        ([CLIP, CLIP[:, ::2, ::2]], {"multiscale": True}),
        (CLIP[:, None], {}),
        (np.stack([CLIP] * 3 + [np.full_like(CLIP, 255)], axis=-1), {"rgb": True}),
    ],
)
def test_the_displayed_frame_of_a_grey_clip(data, keywords):
    frames = snapshot(data, [3], **keywords)
    assert (frames.count, frames.shown, frames.shape) == (5, 3, (40, 36))
    np.testing.assert_array_equal(frames.displayed, CLIP[3])
    np.testing.assert_array_equal(frames.stack, CLIP)


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (np.moveaxis(TWO, -1, 1), {}),
        (np.moveaxis(TWO, -1, 0), {"axis_labels": ("c", "t", "y", "x")}),
    ],
)
def test_channels_on_a_slider_go_last_and_come_back(data, keywords):
    frames = snapshot(data, **keywords)
    np.testing.assert_array_equal(frames.stack, TWO)
    np.testing.assert_array_equal(frames.layout.arrange(TWO), data)


def test_a_short_last_axis_is_channels():
    np.testing.assert_array_equal(snapshot(TWO[0]).displayed, TWO[0])


def test_a_short_stack_is_repeats_unless_its_file_says_channels(viewer, tmp_path):
    planes = np.moveaxis(TWO[0], -1, 0)
    assert snapshot(planes).count == 2
    tifffile.imwrite(tmp_path / "flat.ome.tif", planes, metadata={"axes": "CYX"})
    [layer] = viewer.open(tmp_path / "flat.ome.tif", plugin="napari")
    np.testing.assert_array_equal(Frames(layer, viewer).whole, TWO[0])


def test_another_slider_stays_where_it_is():
    volume = np.random.default_rng(1).random((6, 5, 40, 36))
    frames = snapshot(volume, [1, 3], scale=(1, 2, 1, 1))
    np.testing.assert_array_equal(frames.stack, volume[:, 3])
    assert frames.layout.arrange(volume[:, 3]).shape == (6, 1, 40, 36)
    assert frames.layout.placement.translate[1] == 6


def test_a_snapshot_reads_no_pixels():
    reads = []
    lazy = da.from_array(CLIP, chunks=(1, -1, -1)).map_blocks(lambda b: reads.append(1) or b)
    viewer = ViewerModel()
    layer = viewer.add_image(lazy, cache=False)
    reads.clear()
    frames = Frames(layer, viewer)
    assert not reads
    assert frames.displayed.shape == (40, 36)
    assert len(reads) == 1
