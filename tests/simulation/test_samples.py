import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_oem import InputError
from napari_oem.simulation import sample_path
from napari_oem.simulation.samples import PARTS, SAMPLES

ROOT = Path(__file__).resolve().parents[2]


def test_the_script_reproduces_the_samples(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "make_samples.py", tmp_path], check=True)
    for name, part in product(SAMPLES, PARTS):
        made = tifffile.imread(tmp_path / name / f"{part}.tif")
        kept = tifffile.imread(ROOT / "sample_data" / name / f"{part}.tif")
        assert (made.shape, made.dtype) == (kept.shape, kept.dtype)
        # Another machine's last bits may round a few pixels the other way.
        assert (made != kept).mean() < 1e-4, (name, part)


def test_installed_samples_are_small_and_say_that_they_are_simulated():
    paths = [sample_path(name, part) for name, part in product(SAMPLES, PARTS)]
    assert sum(path.stat().st_size for path in paths) < 5_000_000
    for path in paths:
        with tifffile.TiffFile(path) as file:
            assert "Simulated" in file.pages[0].description


def test_the_clips_shifts_follow_the_convention_of_fuse():
    with tifffile.TiffFile(sample_path("clip", "truth")) as file:
        truth, shifts = file.asarray(), np.array(file.shaped_metadata[0]["shifts"])
    rows, columns = np.mgrid[80:130, 70:120]
    down, across = np.rint(shifts[9]).astype(int)
    seen, first = truth[9, rows, columns], truth[0, rows + down, columns + across]
    assert np.corrcoef(seen.ravel(), first.ravel())[0, 1] > 0.97


def test_unknown_samples_are_named():
    with pytest.raises(InputError, match="chart, tissue, clip"):
        sample_path("liver")
    with pytest.raises(InputError, match="frames, flat"):
        sample_path("chart", "dark")
