"""The library's messages in a widget's words, and a field's value in a layer's name."""

import re
import weakref
from collections.abc import Iterable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer

from napari_oem.plugin.forms.fields import Choice
from napari_oem.plugin.layers.runs import Setting

# Cures that name Python or the command line, and what to do in napari instead.
_CURES = {
    r"align the calibration \(.*?widget\)|[Aa]lign the cores with the frame(?=,)": (
        "tick 'Align the cores with the frame'"
    ),
    r"leave out flat-fielding \(flat_field=False\)": "untick 'Evenly lit' in Detect cores",
    r"Give them in a Prior, or use Prior\.fit": "Fill in 'Detail' and 'Smoothness' under Advanced",
    r"fix the prior's detail and smoothness": "fill in 'Detail' and 'Smoothness'",
    r"Allow more iterations": "Under Advanced, raise 'Most iterations'",
    r"(Allow|Run) more sweeps,? (and|with) a longer burn-in": (
        "Under Advanced, raise 'Sweeps' and 'Burn-in'"
    ),
    r'measure from "edges"': "set 'From' to 'Sharp edges'",
    r'measure from "spots"': "set 'From' to 'Single lit cores'",
    r"give calibration (the bits .*?) \(bit_depth, --bit-depth\)": r"set 'Camera bits' to \1",
    r"Give None to have them found": "Choose '(find them)' instead",
    r"Give None to learn it": "Leave it blank to have it learnt",
    r"Continue it with --resume": "Tick 'Resume' to continue it",
    r"start again with --overwrite( instead of --resume)?": (
        "start again with 'Replace other results' ticked and 'Resume' unticked"
    ),
    r"Repeat the first run's command( with --[\w-]+)?": "Use the first run's settings",
    r"Choose one: --choose channel=.*? in Python": "Open it in napari and choose one",
    r",? or ask to overwrite it \(.*?\)": "",
    r" \(--[\w-]+, or \w+=\w* in Python\)": "",
    r" read_frames\(path\) opens .*": "",
}
# A user's own names stand in quotes, and are left alone.
_QUOTED = re.compile(r"((?<!\w)'.*?'(?!\w))")
_OF_A_DEPTH = re.compile(r"the (\w+)(?= (?:is \d+-bit and )?runs from 0 to )")
_SUBJECT = r"(?:^|(?<=\. ))(?:The (?:prior's )?)?{}(?= (?:must|cannot|is|needs|\())"


def in_fields_words(message: str, fields: Iterable[Any] = ()) -> str:
    """`message`, with the labels of `fields` where it names the arguments that they stand for."""
    for pattern, cure in _CURES.items():
        message = re.sub(pattern, cure, message)
    message = re.sub(r"(?<=\. )tick ", "Tick ", message)
    parts = _QUOTED.split(message)
    for field in fields:
        name = re.escape(field.name)
        as_argument = (
            rf"(?<![\w/\\.-]){name}(?![\w/\\-]|\.\w)" if "_" in name else rf"\b{name}(?==)"
        )
        argument = re.compile(f"{as_argument}|{_SUBJECT.format(name)}")
        if not (field.gui_only or isinstance(field, Choice)):
            label = f"'{_title(field)}'".replace("\\", r"\\")
            parts[::2] = [argument.sub(label, part) for part in parts[::2]]
    return "".join(parts)


def in_layers_words(message: str, fields: Iterable[Any]) -> str:
    """`message`, with the layers of `fields` named where it compares depths and knows no file."""
    names = {
        field.name: f" '{field.value.name}'"
        for field in fields
        if isinstance(field, Choice) and isinstance(field.value, Layer)
    }
    return _OF_A_DEPTH.sub(lambda found: found[0] + names.get(found[1], ""), message)


def setting_of(field: Any, default: Any) -> Setting:
    """A field's value, with a few words for it."""
    value = field.value
    title = _title(field).lower()
    if isinstance(value, Layer):
        return Setting(weakref.ref(value), value.name, True)
    if isinstance(field, Choice):
        return Setting(value, f"no {title}" if value is None else str(value), True)
    if isinstance(field, CheckBox):
        name = field.name.replace("_", " ")
        words = name if value else f"not {name}"
    elif isinstance(field, ComboBox):
        choice = _unbracketed(field.current_choice)
        words = choice if choice.isupper() else f"{title} {choice.lower()}"
    else:
        value = value.strip() if isinstance(value, str) else value
        words = f"{title} {value:g}" if isinstance(value, float) else f"{title} {value}"
        words = f"default {title}" if value == "" else words
    return Setting(value, words, bool(value == default))


def _title(field: Any) -> str:
    return _unbracketed(field.text if isinstance(field, CheckBox) else field.label).split(":")[0]


def _unbracketed(text: str) -> str:
    return text.split(" (")[0]
