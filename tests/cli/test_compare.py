import rig


def test_it_draws_the_frame_asked_for_and_says_that_nothing_is_amiss(cli, folder):
    said = cli(
        "compare clip.tif --frame 2 --flat flat.tif --pixel-size 0.7 --no-adaptive --method admm"
        " --panel raw --panel restored --line 40 30 50 80 -o figure.svg"
    )
    assert said.out == "No problem found.\nWrote figure.svg, figure_methods.txt\n"
    assert said.errors == ""
    drawing = (folder / "figure.svg").read_text(encoding="utf-8")
    assert all(words in drawing for words in ("(b) Restored", "10 µm", "Distance (µm)"))
    text = (folder / "figure_methods.txt").read_text(encoding="utf-8")
    assert "ADMM" in text and "not adaptive" in text


def test_it_gives_the_verdict_on_a_moved_bundle_which_aligning_cures(cli, folder):
    rig.write(folder / "moved.tif", rig.probe().replugged((0, 2)).frame(rig.scene()))
    line = "compare moved.tif --flat flat.tif --panel restored --overwrite -o figure.svg"
    assert "The bundle has moved by 2.0 px" in cli(line).out
    assert "No problem" in cli(f"{line} --align").out


def test_bad_input_is_named_and_no_input_is_replaced(cli, folder):
    for line, says in (
        ("clip.tif --frame 3 -o a.pdf", "clip.tif has no frame 3"),
        ("frame.tif -o a.jpeg", "End it in"),
        ("frame.tif -o flat.tif --overwrite", "would destroy an input"),
    ):
        assert says in cli(f"compare --flat flat.tif {line}", status=2).errors
    assert rig.names_in(folder) == ["clip.tif", "flat.tif", "frame.tif"]
