from types import SimpleNamespace

import pytest
import rig

from napari_oem.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with flat.tif, frame.tif and clip.tif in it."""
    monkeypatch.chdir(tmp_path)
    rig.write(tmp_path / "flat.tif", rig.probe().flat())
    rig.write(tmp_path / "frame.tif", rig.clip(1)[0])
    rig.write(tmp_path / "clip.tif", rig.clip(3))
    return tmp_path


@pytest.fixture
def cli(folder, capsys, monkeypatch):
    """Runs a line of `napari-oem` in this process, and checks its exit status."""
    # What is printed must not depend on how busy the machine is.
    monkeypatch.setattr("napari_oem.cli.progress_bar._SECONDS_BETWEEN_LOG_LINES", float("inf"))

    def run(line, *more, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, more)])
        out, errors = capsys.readouterr()
        assert ended.value.code == status, errors
        return SimpleNamespace(out=out, errors=errors)

    return run
