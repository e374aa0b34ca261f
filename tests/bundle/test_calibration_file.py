import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_oem as oem
from napari_oem.simulation import Camera, Probe

VERSION_1 = Path(__file__).with_name("version_1.oemcal")
VERSION_2 = Path(__file__).with_name("version_2.oemcal")


def rewritten(folder, original=VERSION_1, **changes):
    """A saved file with some entries of its description changed."""
    path = folder / "changed.oemcal"
    with zipfile.ZipFile(original) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".json"):
                content = json.dumps(json.loads(content) | changes)
            target.writestr(name, content)
    return path


@pytest.mark.parametrize("channels", [0, 2])
@pytest.mark.parametrize("options", [{}, {"flat_field": False, "reading": "maximum"}])
def test_round_trip(tmp_path, channels, options):
    probe = Probe((90, 100), channels=channels, camera=Camera(exposure=0.9, hot_pixels=2e-3))
    coupling = oem.Coupling(2.0, 1.5, units="px", normalise=False)
    first = oem.calibrate(
        probe.flat(3), background=probe.background(), coupling=coupling, pixel_size=0.7, **options
    )
    frame = probe.flat(seed=4)
    for index, saved in enumerate([first, first.moved(first.cores + 0.3)]):
        path = tmp_path / f"sonde é {index}.oemcal"
        saved.save(path)
        loaded = oem.load_calibration(path)
        assert (loaded.couplings, loaded.channels) == (saved.couplings, channels)
        assert loaded.pixel_size == 0.7
        np.testing.assert_array_equal(loaded.cores, saved.cores)
        np.testing.assert_array_equal(loaded.sample(frame), saved.sample(frame))
        np.testing.assert_array_equal(loaded.noise_std(frame), saved.noise_std(frame))
        assert str(loaded.report()) == str(saved.report())


def test_version_1_still_opens():
    calibration = oem.load_calibration(VERSION_1)
    assert (calibration.shape, len(calibration.cores)) == ((48, 56), 28)
    assert (calibration.coupling, calibration.pixel_size) == (oem.Coupling(0.4, 1.5), None)
    halfway = (calibration.field.flat[0] + calibration.field.background[0]) / 2
    np.testing.assert_allclose(
        calibration.with_cores(calibration.cores[3:]).sample(halfway), 0.5, atol=1e-5
    )


def test_version_2_still_opens():
    calibration = oem.load_calibration(VERSION_2)
    assert (calibration.shape, calibration.pixel_size, calibration.bit_depth) == (
        (48, 56),
        0.75,
        12,
    )
    eight_bits = (calibration.field.flat[0] / 32).round().astype(np.uint8)
    np.testing.assert_allclose(calibration.sample(eight_bits), 0.5, atol=0.01)


def test_an_existing_file_is_kept_unless_asked(tmp_path):
    calibration, path = oem.load_calibration(VERSION_1), tmp_path / "probe.oemcal"
    path.write_bytes(b"precious")
    with pytest.raises(oem.InputError, match="exists"):
        calibration.save(path)
    assert path.read_bytes() == b"precious"
    calibration.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert oem.load_calibration(path).shape == calibration.shape


def test_a_newer_version_is_refused_by_name(tmp_path):
    with pytest.raises(oem.InputError, match=r"changed\.oemcal is a version 3 .* newer"):
        oem.load_calibration(rewritten(tmp_path, version=3))


@pytest.mark.parametrize(
    "claim", [{"cores": 10**7}, {"height": 10**9}, {"height": 9000, "width": 9000}]
)
def test_large_claims_are_refused_before_allocating(tmp_path, claim):
    path = rewritten(tmp_path, **claim)
    load = oem.load_calibration
    tracemalloc.start()
    try:
        with pytest.raises(oem.InputError, match=r"changed\.oemcal"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"II*\0", "not a calib"), (None, "Cannot open")]
)
def test_other_files_are_named(tmp_path, content, cause):
    path = tmp_path / "other.oemcal"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(oem.InputError, match=cause) as refusal:
        oem.load_calibration(path)
    assert path.name in str(refusal.value)


@settings(max_examples=200)
@given(st.data())
def test_damaged_bytes_are_refused_or_harmless(tmp_path_factory, data):
    content = bytearray(VERSION_1.read_bytes())
    # Half of the damage goes to the directory at the end, which no checksum covers.
    place = data.draw(
        st.integers(0, len(content) - 1) | st.integers(len(content) - 320, len(content) - 1)
    )
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= data.draw(st.integers(1, 255))
    path = tmp_path_factory.getbasetemp() / "damaged.oemcal"
    path.write_bytes(content)
    try:
        loaded = oem.load_calibration(path)
    except oem.InputError as error:
        assert path.name in str(error)
    else:
        np.testing.assert_array_equal(loaded.gain, oem.load_calibration(VERSION_1).gain)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["width", "flatness", "alpha", "units"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.data())
def test_any_description_loads_or_is_refused(tmp_path_factory, data):
    with zipfile.ZipFile(VERSION_2) as file:
        name = data.draw(st.sampled_from(sorted(json.loads(file.read("calibration.json")))))
    path = rewritten(tmp_path_factory.getbasetemp(), VERSION_2, **{name: data.draw(ANY_JSON)})
    try:
        assert oem.load_calibration(path).shape == (48, 56)
    except oem.InputError as error:
        assert path.name in str(error)
