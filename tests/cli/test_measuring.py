import csv

import numpy as np
import rig


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_regions_are_tabled_in_seconds_and_micrometres(cli, folder):
    labels = np.zeros(rig.SHAPE, np.uint8)
    labels[30:60, 40:70] = 3
    rig.write(folder / "labels.tif", labels)
    line = "regions clip.tif --flat flat.tif --labels labels.tif -o out.csv"
    cli(f"{line} --frame-range 1: --frame-rate 4 --pixel-size 2")
    rows = rows_of(folder / "out.csv")
    wanted = [("1", "0.25", "3600"), ("2", "0.5", "3600")]
    assert [(row["frame"], row["time_s"], row["area_um2"]) for row in rows] == wanted
    assert "already exists" in cli(line, status=2).errors
    rig.write(folder / "labels.tif", labels[:50])
    assert "labels.tif" in cli(f"{line} --overwrite", status=2).errors


def test_spots_and_their_counts_are_tabled(cli, folder):
    light = np.full(len(rig.probe().cores), 0.2)
    plain = rig.probe().frame_of_cores(light)
    light[150] += 0.7
    rig.write(folder / "spot.tif", np.stack([plain, rig.probe().frame_of_cores(light)]))
    cli("spots spot.tif --flat flat.tif -o out.csv")
    [spot] = rows_of(folder / "out.csv")
    place = [float(spot["row_px"]), float(spot["column_px"])]
    np.testing.assert_allclose(place, rig.probe().cores[150], atol=1)
    assert [row["count"] for row in rows_of(folder / "out_counts.csv")] == ["0", "1"]
