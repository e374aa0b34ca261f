import json
import os

import numpy as np
import pytest
import rig

import napari_oem as oem
from napari_oem.batch.frame_work import FrameWork
from napari_oem.batch.plan import plan
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording

FRAMES = 6


@pytest.fixture
def clip(tmp_path):
    return rig.write(tmp_path / "clip.tif", rig.clip(FRAMES))


@pytest.fixture
def restored_indices(monkeypatch):
    indices, work = [], FrameWork.__call__

    def watched(self, index):
        indices.append(index)
        return work(self, index)

    monkeypatch.setattr(FrameWork, "__call__", watched)
    return indices


def stop_after(count):
    return lambda _fraction, stage: stage != f"frame {count} of {FRAMES}"


def interrupt(clip, output, **options):
    with pytest.raises(oem.Cancelled):
        oem.restore_files(clip, rig.calibration(), output, progress=stop_after(4), **options)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_files_hold_what_restore_gives_and_the_inputs_facts(tmp_path, suffix):
    frames, times = rig.clip(4), [0, 0.1, 0.25, 0.3]
    clip = oem.save_image(tmp_path / "clip.tif", frames, pixel_size=(1.5, 2), frame_times=times)
    [outcome] = oem.restore_files(
        clip, rig.calibration(), tmp_path / f"out{suffix}", "admm", frame_range=slice(1, None)
    )
    expected = oem.restore(frames[1:], rig.calibration(), "admm")
    for path, pictures in zip(outcome.outputs, (expected.image, expected.uncertainty), strict=True):
        recording = open_recording(path)
        np.testing.assert_array_equal(recording.frames, pictures)
        assert recording.pixel_size == pytest.approx((1.5, 2))
        np.testing.assert_allclose(np.diff(recording.frame_times), np.diff(times[1:]))
        settings = read_record(path)["settings"]
        assert settings["method"] == "admm"
        assert settings["learnt"][0]["regularisation"] == expected.fit.regularisation


def test_a_saved_restoration_records_what_was_learnt(tmp_path):
    restored = oem.restore(rig.clip(3), rig.calibration())
    image, uncertainty = oem.save_restoration(tmp_path / "out.tif", restored)
    np.testing.assert_array_equal(rig.pixels(uncertainty), restored.uncertainty)
    [learnt] = read_record(image)["settings"]["learnt"]
    assert learnt["prior"]["length"] == restored.fit.prior.length


def test_a_bad_clip_does_not_stop_a_batch(tmp_path, clip):
    (tmp_path / "broken.tif").write_bytes(b"II*\0 not really")
    rig.write(tmp_path / "another_size.tif", rig.clip(2)[:, :50])
    outcomes = oem.restore_files(tmp_path, rig.calibration(), tmp_path / "out")
    assert [type(outcome.error) for outcome in outcomes] == [oem.InputError] * 2 + [type(None)]
    assert rig.names_in(tmp_path / "out") == ["clip.tif", "clip_uncertainty.tif"]


def test_a_callback_that_raises_stops_the_batch(tmp_path, clip):
    def progress(fraction, _stage):
        if fraction > 0.5:
            raise RuntimeError("enough")

    with pytest.raises(RuntimeError, match="enough"):
        oem.restore_files(clip, rig.calibration(), tmp_path / "out", progress=progress)
    assert rig.names_in(tmp_path) == ["clip.tif"]


def test_an_input_is_never_overwritten_under_any_name(tmp_path, clip):
    os.link(clip, tmp_path / "out_uncertainty.tif")
    for output in (clip, tmp_path / "out.tif"):
        with pytest.raises(oem.InputError, match="destroy an input"):
            oem.restore_files(clip, rig.calibration(), output, overwrite=True)
    np.testing.assert_array_equal(rig.pixels(clip), rig.clip(FRAMES))


@pytest.mark.parametrize(("damage", "first_redone"), [(None, 4), ("lost", 2), ("garbled", 2)])
def test_a_resumed_run_does_only_the_rest(tmp_path, clip, restored_indices, damage, first_redone):
    output = tmp_path / "out.zarr"
    interrupt(clip, output)
    assert rig.names_in(tmp_path) == ["clip.tif", "out.zarr.partial"]
    [chunk] = tmp_path.glob("out.zarr.partial/*/uncertainty/0/2/0/0")
    if damage == "lost":
        chunk.unlink()
    elif damage == "garbled":
        chunk.write_bytes(b"")
    restored_indices.clear()

    oem.restore_files(clip, rig.calibration(), output, resume=True)
    assert restored_indices == list(range(first_redone, FRAMES))
    assert rig.names_in(tmp_path) == ["clip.tif", "out.zarr", "out_uncertainty.zarr"]
    expected = oem.restore(rig.clip(FRAMES), rig.calibration())
    np.testing.assert_array_equal(rig.pixels(output), expected.image)
    uncertainty = rig.pixels(tmp_path / "out_uncertainty.zarr")
    np.testing.assert_array_equal(uncertainty, expected.uncertainty)


def test_an_unfinished_run_is_neither_mixed_with_another_nor_lost(tmp_path, clip, restored_indices):
    output, calibration = tmp_path / "out.zarr", rig.calibration()
    interrupt(clip, output)
    other_flat = oem.calibrate(rig.probe().flat(repeats=2), cores=calibration.cores)
    for cause, changes in {
        "Continue it with --resume": {"resume": False},
        "differs in method": {"method": "admm"},
        "differs in adaptive.*with --adaptive": {"adaptive": False},
        "differs in linear": {"linear": True},
        "differs in pixel size": {"calibration": calibration.with_pixel_size(2.0)},
        "differs in options": {"noise_std": 0.01},
        "differs in coupling": {"calibration": calibration.with_coupling(oem.Coupling.none())},
        "differs in calibration": {"calibration": other_flat},
        "frame range": {"frame_range": slice(5)},
    }.items():
        options = {"calibration": calibration, "resume": True} | changes
        with pytest.raises(oem.InputError, match=cause):
            oem.restore_files(clip, output=output, **options)
    assert len(list(tmp_path.glob("out.zarr.partial/*/image/0/*/0/0"))) == 4

    rig.write(clip, rig.clip(FRAMES, seed=1))
    with pytest.raises(oem.InputError, match="input"):
        oem.restore_files(clip, calibration, output, resume=True)
    restored_indices.clear()
    oem.restore_files(clip, calibration, output, overwrite=True)
    assert restored_indices == list(range(FRAMES))


@pytest.mark.parametrize("output_format", ["tif", "zarr", "mp4"])
def test_a_resumed_batch_skips_what_is_finished(tmp_path, clip, output_format):
    def run(**options):
        return oem.restore_files(
            clip, rig.calibration(), tmp_path / "out", output_format=output_format, **options
        )[0]

    assert not run().already_done
    assert "already exists" in str(run().error)
    assert run(resume=True).already_done
    assert "differs in method" in str(run(resume=True, method="admm").error)


def test_what_version_0_1_made_is_never_mixed_with_adaptive_frames(tmp_path, clip):
    output, calibration = tmp_path / "out.zarr", rig.calibration()

    def as_version_0_1(path, change):
        stored = json.loads(path.read_text())
        change(stored)
        path.write_text(json.dumps(stored))

    interrupt(clip, output, adaptive=False)
    run = tmp_path / "out.zarr.partial" / "run.json"
    as_version_0_1(run, lambda stored: stored["identity"].pop("adaptive"))
    with pytest.raises(oem.InputError, match="with --no-adaptive"):
        oem.restore_files(clip, calibration, output, resume=True)
    as_version_0_1(run, lambda stored: stored["identity"].update(software="napari-oem 0.0.1"))
    with pytest.raises(oem.InputError, match=r"napari-oem 0\.0\.1 began it"):
        oem.restore_files(clip, calibration, output, resume=True, adaptive=False)

    oem.restore_files(clip, calibration, output, overwrite=True, adaptive=False)
    as_version_0_1(output / ".zattrs", lambda kept: kept["napari_oem"]["settings"].pop("adaptive"))
    with pytest.raises(oem.InputError, match="with --no-adaptive"):
        oem.restore_files(clip, calibration, output, resume=True)
    assert oem.restore_files(clip, calibration, output, resume=True, adaptive=False)[0].already_done


@pytest.mark.parametrize("output_format", ["tif", "zarr"])
def test_linear_interpolation_goes_beside_the_result(tmp_path, output_format):
    frames, calibration = rig.clip(2), rig.calibration().with_pixel_size(0.75)
    oem.save_image(tmp_path / "a.tif", frames, pixel_size=6.5)
    options = {"linear": True, "adaptive": False, "output_format": output_format}
    [outcome] = oem.restore_files(tmp_path, calibration, tmp_path / "out", **options)
    linear = outcome.outputs[2]
    assert linear.name == f"a_linear.{output_format}"
    expected = oem.interpolate_linearly(frames, calibration).image
    np.testing.assert_array_equal(rig.pixels(linear), expected)
    records = [read_record(path) for path in outcome.outputs]
    assert [(r["role"], r["settings"]["method"], r["adaptive"]) for r in records] == [
        ("picture", "vb", False),
        ("uncertainty", "vb", False),
        ("picture", "linear", None),
    ]
    assert {open_recording(path).pixel_size for path in outcome.outputs} == {(0.75, 0.75)}
    assert len(plan([tmp_path], tmp_path / "again").jobs) == 1


def test_each_clip_reports_its_own_progress_and_outcome(tmp_path, clip):
    flat = rig.write(tmp_path / "flat.tif", rig.probe().flat())
    (tmp_path / "broken.tif").write_bytes(b"")
    events = []
    outcomes = oem.restore_files(
        tmp_path,
        rig.calibration(),
        tmp_path / "out",
        adaptive=False,
        other_inputs=[flat],
        clip_progress=lambda source, fraction, _stage: events.append((source.name, fraction)),
        on_outcome=events.append,
    )
    assert events[:3] == [("broken.tif", 0), outcomes[0], ("clip.tif", 0)]
    assert events[-2:] == [("clip.tif", 1), outcomes[1]]
    with pytest.raises(oem.Cancelled):
        oem.restore_files(clip, None, tmp_path / "b.tif", clip_progress=lambda *_: False)


def test_a_folder_in_the_way_is_left_alone(tmp_path, clip):
    mine = rig.write(tmp_path / "out.zarr.partial" / "mine.tif", rig.clip(1))
    with pytest.raises(oem.InputError, match="not a run of napari-oem"):
        oem.restore_files(clip, rig.calibration(), tmp_path / "out.zarr", overwrite=True)
    assert mine.exists()
