import functools
import re
from importlib.metadata import version

import numpy as np
import pytest
import rig
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import napari_oem as oem
from napari_oem.publication.figure import scale_bar


@functools.cache
def compared(pixel_size=None, **options):
    return oem.compare(rig.clip(1)[0], rig.calibration().with_pixel_size(pixel_size), **options)


def words_in(svg):
    return re.findall(r">([^<>]+)</text>", svg.read_text(encoding="utf-8"))


@given(st.integers(2, 10_000), st.floats(1e-3, 1e3))
def test_a_scale_bar_is_a_round_length_that_fits_and_matches_its_label(width, pixel_size):
    pixels, label = scale_bar(width, pixel_size)
    number, unit = label.split()
    assert float(number) * {"µm": 1, "mm": 1000}[unit] == pytest.approx(pixels * pixel_size)
    assert number.strip("0.") in ("1", "2", "5")
    assert 0.1 * width < pixels < 0.31 * width


def test_the_bar_in_the_saved_picture_is_as_long_as_it_says(tmp_path):
    stages = compared(0.7)
    # Nothing but the bar and its label is then white, and the picture is black on a white page.
    oem.save_figure(tmp_path / "a.png", stages, panels=["restored"], contrast_limits=(50, 60))
    page = np.asarray(Image.open(tmp_path / "a.png").convert("L")) > 127
    rows, columns = max(
        ndimage.find_objects(ndimage.label(~page)[0]), key=lambda box: page[box].size
    )
    picture = page[rows, columns]
    bar = max(box[1].stop - box[1].start for box in ndimage.find_objects(ndimage.label(picture)[0]))
    microns = bar / picture.shape[1] * stages.mask.any(axis=0).sum() * 0.7
    oem.save_figure(tmp_path / "b.svg", stages, panels=["restored"])
    assert "10 µm" in words_in(tmp_path / "b.svg")
    assert microns == pytest.approx(10, rel=0.01)


def test_without_a_pixel_size_lengths_are_in_pixels(tmp_path):
    options = {"line": [(40, 30), (50, 80)], "detail": (48, 56, 20)}
    figure, text = oem.save_figure(tmp_path / "a.svg", compared(), **options)
    assert {"(a) Raw", "(d) Restored", "20 px", "5 px", "Distance (px)"} <= set(words_in(figure))
    assert text.read_text(encoding="utf-8").endswith(oem.methods_paragraph(compared()) + "\n")


def test_a_second_format_shares_the_text_but_nothing_is_replaced_unasked(tmp_path):
    save = functools.partial(oem.save_figure, panels=["uncertainty"])
    save(tmp_path / "a.pdf", compared())
    save(tmp_path / "a.tif", compared())
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(tmp_path / "a.tif").info["dpi"] == (600, 600)
    (tmp_path / "a_methods.txt").write_text("my own words")
    for name in ("a.pdf", "a.svg"):
        with pytest.raises(oem.InputError, match="already exists"):
            save(tmp_path / name, compared())
    assert rig.names_in(tmp_path) == ["a.pdf", "a.tif", "a_methods.txt"]
    assert (tmp_path / "a_methods.txt").read_text() == "my own words"


@pytest.mark.parametrize(
    ("name", "options", "says"),
    [
        ("a.docx", {}, "End it in"),
        ("a.png", {"panels": ["sharp"]}, "Choose the panels"),
        ("a.png", {"detail": (500, 5, 20)}, "where the bundle is"),
        ("a.png", {"contrast_limits": (1, 0)}, "black below white"),
        ("a.png", {"line": [3, 4]}, "two or more"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, name, options, says):
    with pytest.raises(oem.InputError, match=says):
        oem.save_figure(tmp_path / name, compared(), **options)
    assert rig.names_in(tmp_path) == []


def test_the_paragraph_gives_the_settings_the_versions_and_the_citation():
    usual = oem.methods_paragraph(compared(0.7))
    length = compared(0.7).restoration.fit.prior.length
    for fact in (
        f"napari-oem {version('napari-oem')}",
        f"NumPy {np.__version__}",
        "variational Bayes",
        "was adaptive",
        "0.7 µm a pixel",
        f"ℓ = {length:.3g} core spacings",
        "No background was subtracted",
        "Deconvolution and Restoration of Optical Endomicroscopy Images",
    ):
        assert fact in usual
    options = {"coupling": oem.Coupling.none(), "prior": oem.Prior(kappa=1.5), "adaptive": False}
    other = oem.methods_paragraph(compared(method="mcmc", sweeps=300, seed=4, **options))
    for fact in (
        "2 chains of 300 Gibbs sweeps, the first 100 discarded, seed 4",
        "no coupling",
        "κ = 1.5",
        "we set κ",
        "not adaptive",
    ):
        assert fact in other
    assert "µm" not in other


def test_the_colour_bar_is_labelled_only_between_black_and_white(tmp_path):
    oem.save_figure(tmp_path / "a.svg", compared(), panels=["restored"], contrast_limits=(0, 1.39))
    ticks = [float(word) for word in words_in(tmp_path / "a.svg") if re.fullmatch(r"[\d.]+", word)]
    assert ticks == [0, 0.4, 0.8, 1.2]
