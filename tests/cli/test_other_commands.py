import numpy as np
import pytest
import rig
import tifffile

import napari_oem as oem
from napari_oem.simulation import Probe, chart


def test_calibrate_writes_what_restore_and_info_take(cli, folder):
    count = f"{len(rig.calibration().cores):,}"
    assert count in cli("calibrate flat.tif -o probe.oemcal --save-cores").out
    assert np.ptp(rig.pixels("probe_report.png")) > 100
    np.testing.assert_allclose(oem.read_cores("probe_cores.csv")[0], rig.calibration().cores)
    cli("calibrate flat.tif -o probe.oemcal", status=2)

    cli("restore frame.tif --calibration probe.oemcal -o out.tif")
    expected = oem.restore(rig.clip(1)[0], rig.calibration()).image
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-5)

    assert count in cli("info probe.oemcal").out
    assert f"{count} cores" in cli("info probe_cores.csv").out
    assert 'calibration_file: "probe.oemcal"' in cli("info out.tif").out


def test_calibrate_measures_coupling_from_spots(cli, folder):
    truth = oem.Coupling.from_shares(0.8, 0.18, 0.02)
    probe = Probe(rig.SHAPE, coupling=truth, background_share=0.0)
    central = np.argsort(np.hypot(*(probe.cores - np.divide(rig.SHAPE, 2)).T))[:40:5]
    spots = [probe.frame_of_cores(np.eye(len(probe.cores))[core], seed=core) for core in central]
    rig.write(folder / "spots.tif", np.array(spots))
    rig.write(folder / "flat.tif", probe.flat())
    rig.write(folder / "dark.tif", probe.background())
    cli("calibrate flat.tif --background dark.tif --coupling-from-spots spots.tif -o a.oemcal")
    calibration = oem.load_calibration("a.oemcal")
    assert calibration.coupling.shares(calibration.pitch)[0] == pytest.approx(0.8, abs=0.03)


def test_calibrate_measures_coupling_from_edges(cli, folder):
    probe = Probe((230, 230), pitch=5.0, coupling=oem.Coupling.from_shares(0.85, 0.14, 0.01))
    rig.write(folder / "chart.tif", probe.frame(chart(probe.shape)))
    rig.write(folder / "flat.tif", probe.flat(8))
    rig.write(folder / "dark.tif", probe.background(8))
    cli("calibrate flat.tif --background dark.tif --coupling-from-edges chart.tif -o a.oemcal")
    calibration = oem.load_calibration("a.oemcal")
    assert calibration.coupling.shares(calibration.pitch)[0] == pytest.approx(0.85, abs=0.05)


def test_info_goes_on_after_a_file_that_it_cannot_read(cli):
    said = cli("info absent.tif clip.tif", status=2)
    assert "absent.tif" in said.errors
    assert all(str(fact) in said.out for fact in ("clip.tif", *rig.SHAPE, "uint16"))


@pytest.mark.parametrize("name", ["frame.tif", "clip.tif"])
def test_smooth_gives_what_python_gives(cli, name):
    assert "cut-off" in cli(f"smooth {name} --flat flat.tif -o out.tif").out
    expected = oem.smooth(tifffile.imread(name), rig.probe().flat()).image
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
