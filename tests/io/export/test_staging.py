import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr

import napari_oem as oem

SUFFIXES = [".tif", ".zarr", ".mp4"]


def result(level):
    stack = np.full((3, 16, 16), level, np.float32)
    return SimpleNamespace(image=stack, uncertainty=stack / 10)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_old_result_survives_until_the_new_one_is_whole(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    oem.save_restoration(path, result(1))
    before = contents(tmp_path)
    with pytest.raises(oem.InputError, match="already exists"):
        oem.save_restoration(path, result(2))
    with pytest.raises(oem.Cancelled):
        oem.save_restoration(path, result(2), overwrite=True, progress=lambda done, _: done < 0.5)
    assert contents(tmp_path) == before
    oem.save_restoration(path, result(2), overwrite=True)
    assert contents(tmp_path).keys() == before.keys()
    assert contents(tmp_path) != before


def refuse_renames(monkeypatch, refused):
    """Make the renames fail whose numbers are in `refused`, as a virus scanner does."""
    calls = itertools.count()

    def guarded(rename):
        def flaky(source, destination):
            if next(calls) in refused:
                raise PermissionError("open in another program")
            return rename(source, destination)

        return flaky

    monkeypatch.setattr("napari_oem.io.atomic._PAUSES_SECONDS", (0, 0))
    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))


@pytest.mark.parametrize("first", range(4))
def test_a_rename_that_is_refused_for_a_moment_is_tried_again(tmp_path, monkeypatch, first):
    oem.save_restoration(tmp_path / "out.tif", result(1))
    refuse_renames(monkeypatch, range(first, first + 2))
    paths = oem.save_restoration(tmp_path / "out.tif", result(2), overwrite=True)
    assert sorted(tmp_path.iterdir()) == paths
    np.testing.assert_array_equal(oem.read_frames(paths[0]), result(2).image)


@pytest.mark.parametrize("first", range(4))
def test_a_failed_rename_keeps_the_old_pair_and_the_new(tmp_path, monkeypatch, first):
    oem.save_restoration(tmp_path / "out.tif", result(1))
    before = contents(tmp_path)
    refuse_renames(monkeypatch, range(first, first + 3))
    with pytest.raises(PermissionError, match="finished and kept") as raised:
        oem.save_restoration(tmp_path / "out.tif", result(2), overwrite=True)
    assert before.items() <= contents(tmp_path).items()
    [image], [uncertainty] = (tmp_path.glob(f"{name}.*.partial") for name in ("out", "out_*"))
    assert f"{image} to out.tif, and {uncertainty} to out_uncertainty.tif" in str(raised.value)
    np.testing.assert_array_equal(tifffile.imread(image), result(2).image)
    np.testing.assert_array_equal(tifffile.imread(uncertainty), result(2).uncertainty)


def test_a_single_file_is_retried_and_kept_too(tmp_path, monkeypatch):
    refuse_renames(monkeypatch, range(5))
    with pytest.raises(PermissionError, match=r"to a\.csv"):
        oem.write_cores(tmp_path / "a.csv", np.eye(2))
    [kept] = tmp_path.iterdir()
    oem.write_cores(tmp_path / "a.csv", np.eye(2))
    assert kept.read_bytes() == (tmp_path / "a.csv").read_bytes()


def test_an_existing_uncertainty_alone_is_kept_too(tmp_path):
    (tmp_path / "out_uncertainty.tif").write_text("mine")
    with pytest.raises(oem.InputError, match="out_uncertainty"):
        oem.save_restoration(tmp_path / "out.tif", result(1))
    assert [path.name for path in tmp_path.iterdir()] == ["out_uncertainty.tif"]


def test_folders_of_others_are_never_replaced(tmp_path):
    zarr.create_array(tmp_path / "raw.zarr", data=np.ones((4, 4)))
    (tmp_path / "photos.tif").mkdir()
    before = contents(tmp_path)
    for name in ("raw.zarr", "photos.tif"):
        with pytest.raises(oem.InputError, match="did not write"):
            oem.save_image(tmp_path / name, np.ones((5, 5)), overwrite=True)
    assert contents(tmp_path) == before
