from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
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


@pytest.mark.parametrize("failing_rename", range(4))
def test_a_failed_rename_brings_the_old_pair_back(tmp_path, monkeypatch, failing_rename):
    oem.save_restoration(tmp_path / "out.tif", result(1))
    before, rename, calls = contents(tmp_path), Path.rename, iter(range(99))

    def flaky(source, destination):
        if next(calls) == failing_rename:
            raise PermissionError("open in another program")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", flaky)
    with pytest.raises(PermissionError):
        oem.save_restoration(tmp_path / "out.tif", result(2), overwrite=True)
    assert contents(tmp_path) == before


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
