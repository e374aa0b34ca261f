"""Can this be trusted: verdicts first, in the widget's own words."""

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

import napari_oem as oem
from napari_oem.plugin.forms.dock import ScrollingForm
from napari_oem.plugin.forms.plots import PlotView, draw_preview
from napari_oem.plugin.forms.report import ALL_CLEAR
from napari_oem.plugin.forms.wording import in_fields_words
from napari_oem.simulation import Probe


def in_sight(widget):
    labels = widget.native.findChildren(QLabel)
    return "\n".join(each.text() for each in labels if each.isVisibleTo(widget.native))


def test_verdicts_lead_and_the_numbers_are_folded(run, frame, lab):
    widget = run("Restore")
    assert widget.report.startswith(ALL_CLEAR)
    frame.data = np.minimum(lab.frame * 3.0, 4095).astype(np.uint16)
    assert "are saturated" in run("Restore", says="").report.split("\n")[0]
    assert ALL_CLEAR not in widget.report
    assert "Shorten the exposure" in in_sight(widget)
    assert "ℓ" not in in_sight(widget)
    widget._report.toggle.click()
    assert "ℓ" in in_sight(widget)


def test_a_verdict_goes_with_the_last_of_its_layers(run, frame, viewer):
    widget = run("Restore")
    *others, last = widget.results
    for layer in others:
        viewer.layers.remove(layer)
    assert ALL_CLEAR in in_sight(widget)
    viewer.layers.remove(last)
    assert ALL_CLEAR not in in_sight(widget)


def test_a_plot_that_only_just_fits_comes_to_rest(screen, qtbot):
    """A scroll bar narrows the plot, which can shorten it so that the bar goes again."""
    owner, plot, figure = QWidget(), PlotView(), Figure(figsize=(2, 2))
    qtbot.addWidget(owner)
    QVBoxLayout(owner).addWidget(plot)
    form = ScrollingForm(owner)
    plot.show_figure(figure, draw_preview(figure))
    owner.show()
    for height in range(420, 370, -5):
        owner.resize(400, height)
        qtbot.wait(1)
        assert plot.height() == pytest.approx(plot.width(), rel=0.1)
    owner.resize(600, 370)
    qtbot.waitUntil(lambda: plot.height() > 500 and form.verticalScrollBar().isVisible())


def test_a_moved_bundle_is_told_once_with_the_field_that_cures_it(run, frame, lab):
    frame.data = lab.probe.replugged((2.2, -1.6)).frame(lab.scene)
    widget = run("Restore", says="tick 'Align the cores with the frame'")
    assert "The bundle has moved" in in_sight(widget)
    assert in_sight(widget).count("'Align the cores with the frame'") == 1
    assert "calibration.align" not in widget.message


def test_mixed_depths_name_the_layers(run, frame, lab):
    frame.data = (lab.frame // 16).astype(np.uint8)
    message = run("Restore", says="Mixed bit depths: the frame 'lung' is 8-bit").message
    assert "the flat 'flat' is 16-bit" in message


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("regularisation (λ) must be above 0.", "'Smoothing' (λ) must be above 0."),
        ("Give noise_std, or a longer burn_in.", "Give 'Noise', or a longer 'Burn-in'."),
        ("'noise_std' is a single picture.", "'noise_std' is a single picture."),
        ("/data/burn_in/a.tif is cut short.", "/data/burn_in/a.tif is cut short."),
        ("The chains have not mixed.", "The chains have not mixed."),
    ],
)
def test_arguments_become_labels_and_names_stay(dock, message, expected):
    assert in_fields_words(message, list(dock("Restore"))) == expected


@pytest.mark.parametrize(
    ("channels", "colours"), [(3, ["red", "green", "blue"]), (2, ["green", "magenta"])]
)
def test_channels_are_plotted_in_their_own_colours(lab, channels, colours):
    probe = Probe((72, 72), channels=channels, seed=2)
    scene = np.stack([lab.scene] * channels, axis=-1)
    figure = oem.deconvolve_frame(probe.frame(scene), oem.calibrate(probe.flat())).figure()
    assert same_color([line.get_color() for line in figure.axes[0].lines], colours)
