import runpy
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_oem.simulation import sample_path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.mark.slow
@pytest.mark.filterwarnings("error::napari_oem.OEMWarning")
@pytest.mark.parametrize(
    ("script", "picture"), [("fuse_frames.py", "fused"), ("mosaic_sweep.py", "mosaic_0")]
)
def test_an_example_gives_the_scene_within_its_uncertainty(script, picture, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [script, str(tmp_path)])
    names = runpy.run_path(str(EXAMPLES / script))
    truth = tifffile.imread(sample_path("clip", "truth"))[0]
    top, left = (-names.get("wide", names.get("fused")).origin).astype(int)
    image, std = (
        tifffile.imread(tmp_path / f"{picture}{ending}.tif")[top:, left:][
            tuple(map(slice, truth.shape))
        ]
        for ending in ("", "_uncertainty")
    )
    inside = np.isfinite(std) & (truth > 0)
    assert np.mean((np.abs(image - truth) < 1.96 * std)[inside]) > 0.9
    assert np.median(std[inside]) < 0.2 * truth[inside].std()
