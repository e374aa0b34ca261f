import csv

import numpy as np
import pytest
import rig
import tifffile
from scipy.ndimage import gaussian_filter

import napari_oem as oem
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording

FRAME = "restore frame.tif --flat flat.tif -o out.tif"


def settings_of(folder):
    return read_record(folder / "out.tif")["settings"]


def test_a_frame_gives_what_python_gives(cli, folder):
    rig.write(folder / "dark.tif", rig.probe().background())
    assert "out_uncertainty.tif" in cli(f"{FRAME} --background dark.tif").out
    calibration = oem.calibrate(rig.probe().flat(), background=rig.probe().background())
    expected = oem.restore(rig.clip(1)[0], calibration)
    assert tifffile.imread("out.tif").dtype == np.float32
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.image, strict=True)
    np.testing.assert_array_equal(tifffile.imread("out_uncertainty.tif"), expected.uncertainty)
    assert settings_of(folder)["background"] == "dark.tif"


@pytest.mark.parametrize(("name", "shape"), [("usaf", (960, 1280)), ("colour", (3,))])
def test_real_frames(cli, real_data, name, shape):
    frame, flat = real_data / f"{name}.tif", real_data / f"{name}_flat.tif"
    cli("restore -o out.tif", frame, "--flat", flat)
    image, uncertainty = rig.pixels("out.tif")[0], rig.pixels("out_uncertainty.tif")[0]
    assert image.shape == uncertainty.shape
    assert image.shape[-len(shape) :] == shape
    inside = np.isfinite(uncertainty)
    assert 0.2 < inside.mean() < 0.9
    assert not image[~inside].any()
    blurred = [
        gaussian_filter(picture.astype(float), 8, axes=(0, 1))
        for picture in (image, inside, rig.pixels(frame)[0], rig.pixels(flat)[0])
    ]
    centre = blurred[1] > 0.999
    assert np.corrcoef(blurred[0][centre], blurred[2][centre] / blurred[3][centre])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("restore absent.tif --flat flat.tif -o out.tif", "absent.tif"),
        ("restore frame.tif --flat absent.tif -o out.tif", "absent.tif"),
        ("restore empty.tif --flat flat.tif -o out.tif", "empty.tif"),
        ("restore empty.tif --flat flat.tif -o out", "empty.tif"),
        ("restore frame.tif --flat small.tif -o out.tif", "small.tif"),
        ("restore frame.tif --flat blank.tif -o out.zarr", "blank.tif"),
        ("restore blank.tif -o out.tif", "blank.tif"),
        (f"{FRAME} --background small.tif", "small.tif"),
        (f"{FRAME} --cores empty.tif", "empty.tif"),
        (f"{FRAME} --frame-range 5:9", "frame.tif"),
        ("restore frame.tif --calibration flat.tif -o out.tif", "flat.tif"),
        ("restore frame.tif --flat flat.tif -o out.png", "out.png"),
        ("restore frame.tif --flat flat.tif -o absent/out.tif", "out.tif"),
        ("restore frame.tif --flat flat.tif -o clip.tif", "clip.tif"),
        ("restore frame.tif --flat flat.tif -o flat.tif --overwrite", "flat.tif"),
        (f"{FRAME} --lambda 2", "--method admm"),
        (f"{FRAME} --method mcmc --sweeps 10 --burn-in 10", "--burn-in"),
        (f"{FRAME} --noise-std nan", "--noise-std"),
        (f"{FRAME} --coupling much", "--coupling"),
        (f"{FRAME} --coupling 1,90,9", "own core"),
        (f"{FRAME} --calibration a.oemcal", "a.oemcal"),
        (f"{FRAME} --width 5", "--height"),
        ("restore bare.raw --flat flat.tif -o out.tif", "--pixel-format"),
        (f"{FRAME} --cores bare.csv", "--core-columns"),
        ("calibrate blank.tif -o a.oemcal", "blank.tif"),
        ("calibrate flat.tif -o a.tif", "a.tif"),
        ("calibrate flat.tif -o a.oemcal --coupling-from-spots small.tif", "small.tif"),
        ("smooth frame.tif --flat small.tif -o out.tif", "small.tif"),
        ("smooth frame.tif -o frame.tif --overwrite", "frame.tif"),
        ("info empty.tif", "empty.tif"),
        ("info absent.oemcal", "absent.oemcal"),
    ],
)
def test_bad_input_exits_2_in_two_lines_and_writes_nothing(cli, folder, line, named):
    (folder / "empty.tif").touch()
    (folder / "bare.raw").write_bytes(bytes(64))
    (folder / "bare.csv").write_text("1,2\n3,4\n5,6\n")
    rig.write(folder / "small.tif", rig.probe().flat()[:60])
    rig.write(folder / "blank.tif", np.full(rig.SHAPE, 9, np.uint16))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    errors = cli(line, status=2).errors
    assert named in errors
    assert len(errors.splitlines()) <= 2
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("--lambda 0.5 --noise-std 0.02", "admm", {"regularisation": 0.5, "noise_std": 0.02}),
        ("--prior-length 4 --prior-kappa 1", "vb", {"prior": oem.Prior(length=4, kappa=1)}),
        (
            "--sweeps 60 --burn-in 9 --chains 3 --seed 7",
            "mcmc",
            {"sweeps": 60, "burn_in": 9, "chains": 3, "seed": 7},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
def test_method_flags_reach_the_method(cli, folder, flags, method, options):
    cli(f"{FRAME} --method {method} {flags}")
    expected = oem.restore(rig.clip(1)[0], rig.calibration(), method, **options)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.image)
    assert options.keys() <= settings_of(folder)["options"].keys()


@pytest.mark.parametrize(
    ("flags", "coupling"),
    [
        ("--coupling none", oem.Coupling.none()),
        ("--coupling 80%,19%,1%", oem.Coupling.from_shares(80, 19, 1)),
        ("--coupling-alpha 2 --coupling-beta 2 --coupling-units px", oem.Coupling(2, 2, "px")),
    ],
)
def test_coupling_flags_outrank_a_saved_calibration(cli, folder, flags, coupling):
    rig.calibration().save("a.oemcal")
    cli(f"restore frame.tif --calibration a.oemcal -o out.tif {flags}")
    expected = oem.restore(rig.clip(1)[0], rig.calibration().with_coupling(coupling))
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected.image, atol=1e-5)


def test_a_moved_probe_warns_in_one_line_and_align_mends_it(cli, folder):
    moved = rig.probe().replugged((2.4, -1.7))
    rig.write(folder / "frame.tif", moved.frame(rig.scene()))

    with_a_new_flat = oem.restore(moved.frame(rig.scene()), oem.calibrate(moved.flat()))

    def error():
        inside = np.isfinite(tifffile.imread("out_uncertainty.tif")) & with_a_new_flat.mask
        return np.std((tifffile.imread("out.tif") - with_a_new_flat.image)[inside])

    [warning] = cli(FRAME).errors.splitlines()
    assert warning.startswith("Warning: frame.tif")
    assert "align" in warning
    unaligned = error()
    assert not cli(f"{FRAME} --align --overwrite").errors
    assert error() < unaligned / 10


def test_with_no_flat_cores_come_from_the_frame(cli, folder):
    assert "--flat" in cli("restore frame.tif -o out.tif").errors
    found = settings_of(folder)["calibration"]["cores"]
    assert found == pytest.approx(len(rig.calibration().cores), rel=0.15)


def test_core_values_go_out_and_their_positions_come_back(cli, folder):
    cli(f"{FRAME} --save-cores")
    cores, features = oem.read_cores("out_cores.csv")
    fit = oem.restore(rig.clip(1)[0], rig.calibration()).fit
    np.testing.assert_array_equal(cores, rig.calibration().cores)
    for name in ("intensity", "observed", "std"):
        np.testing.assert_allclose(features[name], getattr(fit, name), rtol=1e-6)

    oem.write_cores("fewer.csv", cores[10:])
    cli("restore clip.tif --flat flat.tif --cores fewer.csv --save-cores -o b.zarr")
    with (folder / "b_cores.csv").open() as table:
        rows = [[float(row[f"axis-{axis}"]) for axis in range(3)] for row in csv.DictReader(table)]
    assert rows == [[frame, *core] for frame in range(3) for core in cores[10:].tolist()]


def test_raw_files_and_named_variables(cli, folder):
    cli("restore clip.tif --flat flat.tif -o out.tif")
    (folder / "clip.raw").write_bytes(b"head" + rig.clip(3).astype("<u2").tobytes())
    height, width = rig.SHAPE
    raw = f"--width {width} --height {height} --pixel-format Mono16 --offset 4"
    cli(f"restore clip.raw --flat flat.tif -o raw.tif {raw} --pixel-size 1.5 --frame-rate 20")
    np.savez("all.npz", video=rig.clip(3), white=rig.probe().flat())
    cli("restore all.npz --variable video --flat all.npz --flat-variable white -o npz.tif")
    for name in ("raw.tif", "npz.tif"):
        np.testing.assert_array_equal(rig.pixels(name), rig.pixels("out.tif"))
    recording = open_recording("raw.tif")
    assert recording.pixel_size == pytest.approx((1.5, 1.5))
    assert list(recording.frame_times) == pytest.approx([0, 0.05, 0.1])


def test_a_folder_of_frames_is_the_same_clip(cli, folder):
    for name, frame in zip(("f9", "f10", "f11"), rig.clip(3), strict=True):
        rig.write(folder / "run" / f"{name}.tif", frame)
    assert "100%" in cli("restore run --flat flat.tif -o out.tif").errors
    expected = oem.restore(rig.clip(3), rig.calibration()).image
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.filterwarnings("ignore:.*lossy")
def test_a_batch_goes_past_a_bad_clip_and_says_so(cli, folder):
    (folder / "bad.tif").write_text("not a picture")
    errors = cli("restore . --flat flat.tif -o out --format mp4", status=1).errors
    assert "bad.tif" in errors
    assert "2 of 3 clips restored" in errors
    assert rig.names_in(folder / "out") == ["clip.mp4", "frame.mp4"]
    assert len(oem.read_frames("out/clip.mp4")) == 3


@pytest.mark.parametrize("adaptive", [True, False])
def test_python_resumes_what_the_command_began_with_the_same_prior(cli, folder, adaptive):
    calibration = rig.calibration().with_pixel_size(0.75)
    calibration.save("probe.oemcal")
    line = "restore . --calibration probe.oemcal --skip flat.tif --skip clip.tif --linear -o out/"
    cli(line + " --no-adaptive" * (not adaptive))
    assert rig.names_in(folder / "out") == [
        "frame.tif",
        "frame_linear.tif",
        "frame_uncertainty.tif",
    ]
    restored = oem.restore(rig.pixels("frame.tif")[0], calibration, adaptive=adaptive)
    np.testing.assert_allclose(rig.pixels("out/frame.tif")[0], restored.image, atol=1e-6)
    for path in (folder / "out" / "frame.tif", *oem.save_restoration("python.zarr", restored)):
        record = read_record(path)
        assert (record["adaptive"], record["pixel_size"]) == (adaptive, (0.75, 0.75))

    def resume(adaptive):
        options = {"linear": True, "resume": True, "adaptive": adaptive}
        return oem.restore_files("frame.tif", calibration, "out", **options)[0]

    assert resume(adaptive).already_done
    assert "differs in adaptive" in str(resume(not adaptive).error)
