"""Whatever their depths, the flat, background and frame give the values of their 8-bit selves."""

import warnings

import numpy as np
import pytest
import tifffile

import napari_oem as oem
from napari_oem.cli import main
from napari_oem.simulation import Camera, Probe, tissue

PROBE = Probe((80, 80), camera=Camera(bit_depth=8))
EIGHT = {
    "flat": PROBE.flat(),
    "background": PROBE.background(),
    "frame": PROBE.frame(tissue((80, 80))),
}
PARTS = list(EIGHT)


def widened(picture, bits):
    """As a camera of more bits would have recorded it, with its low bits filled."""
    step = 2 ** (bits - 8)
    noise = np.random.default_rng(0).integers(-step // 4, step // 4 + 1, picture.shape)
    return (picture.astype(int) * step + noise).clip(0).astype(np.uint16)


def values(flat, background, frame, **options):
    return oem.calibrate(flat, background=background, **options).for_frames(frame).sample(frame)


def written(folder, name, picture, bits=None):
    """A PGM states its depth, and a plain TIFF does not."""
    if bits is None:
        tifffile.imwrite(folder / f"{name}.tif", picture)
        return folder / f"{name}.tif"
    header = f"P5 80 80 {2**bits - 1}\n".encode()
    (folder / f"{name}.pgm").write_bytes(header + picture.astype(">u2").tobytes())
    return folder / f"{name}.pgm"


@pytest.fixture(scope="module")
def right():
    return values(**EIGHT)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(
    "widen",
    [lambda a: a * np.uint16(257), lambda a: widened(a, 16), lambda a: widened(a, 12) << 4],
    ids=["stretched", "16 bits", "12 bits shifted up"],
)
def test_pixels_that_fill_16_bits_are_scaled_with_a_warning(part, widen, right):
    with pytest.warns(oem.OEMWarning, match=f"the {part} is 16-bit"):
        found = values(**EIGHT | {part: widen(EIGHT[part])})
    np.testing.assert_allclose(found, right, atol=0.01)


@pytest.mark.parametrize("part", PARTS)
def test_an_unstated_depth_is_refused_until_it_is_given(part, right):
    mixed = EIGHT | {part: widened(EIGHT[part], 12)}
    with pytest.raises(oem.InputError, match=r"(?=.*8-bit and runs)(?=.*16-bit and runs)"):
        values(**mixed)
    np.testing.assert_allclose(values(**mixed, bit_depth=12), right, atol=0.01)


@pytest.mark.parametrize("depths", [(12, 8, 8), (8, 10, 8), (8, 8, 14), (10, 12, 14)])
def test_depths_that_files_state_need_no_word(tmp_path, depths, right):
    pictures = {
        part: oem.read_frames(written(tmp_path, part, widened(EIGHT[part], bits), bits))[0]
        if bits > 8
        else EIGHT[part]
        for part, bits in zip(PARTS, depths, strict=True)
    }
    frame = pictures.pop("frame")
    with warnings.catch_warnings(action="error", category=oem.OEMWarning):
        oem.calibrate(**pictures).save(tmp_path / "probe.oemcal")
        calibration = oem.load_calibration(tmp_path / "probe.oemcal").for_frames(frame)
        assert calibration.check_fit(frame)
    np.testing.assert_allclose(calibration.sample(frame), right, atol=0.01)
    eight = oem.calibrate(EIGHT["flat"], background=EIGHT["background"])
    for noise in ("noise_std", "noise_level"):
        ratio = getattr(calibration, noise)(frame) / getattr(eight, noise)(EIGHT["frame"])
        assert np.median(ratio) == pytest.approx(1, abs=0.15)


def test_a_dark_frame_is_converted_as_its_clip_is():
    clip = np.stack([widened(EIGHT["frame"], 16), widened(EIGHT["frame"], 16) // 256])
    with pytest.warns(oem.OEMWarning, match="Mixed bit depths") as said:
        restored = oem.restore(clip, oem.calibrate(EIGHT["flat"]))
    bright, dark = np.asarray(restored.image)
    assert len(said) == 1
    assert dark.mean() * 256 == pytest.approx(bright.mean(), rel=0.03)


@pytest.mark.parametrize(
    ("flat", "frame"),
    [
        (EIGHT["flat"], EIGHT["frame"] / 255),
        (EIGHT["flat"] / 255, EIGHT["frame"]),
        (EIGHT["flat"] * 16.0, EIGHT["frame"]),
        (widened(EIGHT["flat"], 12), widened(EIGHT["frame"], 16)),
        (widened(EIGHT["flat"], 12) << 4, widened(EIGHT["frame"], 12)),
    ],
)
def test_scales_that_nothing_reconciles_are_named(flat, frame):
    with pytest.warns(oem.OEMWarning, match="scales seem to differ.*the frame.*the flat"):
        oem.calibrate(flat).check_fit(frame)


def test_the_command_line_names_both_files_and_the_cure(tmp_path, capsys):
    flat = written(tmp_path, "old_flat", EIGHT["flat"])
    frame = written(tmp_path, "new_frame", widened(EIGHT["frame"], 12))
    out = tmp_path / "out.tif"
    arguments = ["restore", str(frame), "--flat", str(flat), "-o", str(out)]
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    refusal = capsys.readouterr().err
    assert all(word in refusal for word in (flat.name, frame.name, "--bit-depth"))
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--bit-depth", "12"])
    expected = oem.calibrate(EIGHT["flat"]).sample(EIGHT["frame"]).mean()
    restored = tifffile.imread(out)
    assert restored[restored != 0].mean() == pytest.approx(expected, rel=0.05)
