"""The channel, position and z plane that acquisition software writes into a file's name."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.io.choices import plain_label
from napari_oem.io.folders.order import stem_of

_MICRO_MANAGER_1 = re.compile(r"img_\d{9}_(?P<channel>.*)_(?P<z>\d{3})")
_MICRO_MANAGER_STACK = re.compile(r".*_MMStack(?:_(?P<position>.*?))??(?:_[1-9]\d?)?")
_THORIMAGE = re.compile(r"(?P<channel>Chan[A-D])_(?P<position>\d+_\d+)_(?P<z>\d+)_\d+")
_BRUKER = re.compile(r".*_Cycle\d+.*_(?P<channel>Ch\d)_(?P<z>\d+)")
_SCHEMES = (_MICRO_MANAGER_1, _MICRO_MANAGER_STACK, _THORIMAGE)
# Micro-Manager 2, Bruker, Leica, Zeiss, Nikon and MetaMorph all tag numbers like these.
_TAGS = {
    "channel": r"(?<![a-z])(?:(?:channel|chan|ch|c)[_ -]?(\d+)|(chan(?:nel)?_?[a-d])(?![a-z]))"
    r"|(?<=_)(w\d[^_]*)",
    "position": r"(?<![a-z])(?:position|pos|xy|stage|tile|site|(?<!\d)[sp])[_ ]?(\d+)",
    "z": r"(?<![a-z])(?:z|slice|plane)[_ ]?(-?\d+(?:\.\d+)?)",
}
_HEAD_BYTES = 1 << 18


class Place(NamedTuple):
    """Where a file belongs. `time` is what is left of its name, and only tells moments apart."""

    time: str
    channel: str = ""
    position: str = ""
    z: str = ""


def places_of(files: list[Path]) -> list[Place]:
    """The place of each file."""
    places = _places_by_name(files)
    folders = {file.parent.name for file in files}
    if len(folders) > 1 and all(re.search(r"Pos_?\d", name) for name in folders):
        return [
            each._replace(position=file.parent.name)
            for each, file in zip(places, files, strict=True)
        ]
    return places


def _places_by_name(files: list[Path]) -> list[Place]:
    stems = [stem_of(file) for file in files]
    has_bruker_z = _BRUKER.fullmatch(stems[0]) and "ZSeries" in (
        _bruker_sequence(files[0]) or "ZSeries"
    )
    for scheme in (_BRUKER,) if has_bruker_z else _SCHEMES:
        matches = [match for stem in stems if (match := scheme.fullmatch(stem))]
        if len(matches) == len(stems):
            return [_place_by_scheme(match) for match in matches]
    labels = {}
    for axis, tag in _TAGS.items():
        if found := _split_by_tag(stems, axis, re.compile(tag, re.IGNORECASE)):
            stems, labels[axis] = found
    return [
        Place(stem, **{axis: each[number] for axis, each in labels.items()})
        for number, stem in enumerate(stems)
    ]


def _place_by_scheme(match: re.Match[str]) -> Place:
    time = match.string
    for axis in sorted(match.groupdict(), key=match.start, reverse=True):
        if match[axis] is not None:
            time = time[: match.start(axis)] + time[match.end(axis) :]
    return Place(time, **{axis: plain_label(text) for axis, text in match.groupdict("").items()})


def _split_by_tag(
    stems: list[str], axis: str, tag: re.Pattern[str]
) -> tuple[list[str], list[str]] | None:
    """Each name without its tag, and the tag's value, if that is an axis of the recording."""
    found = [list(tag.finditer(stem)) for stem in stems]
    # The user's own part of a name may look like a tag too, but does not vary.
    for matches in zip(*(reversed(each) for each in found), strict=False):
        labels = [plain_label(match[match.lastindex or 0]) for match in matches]
        rests = [each.string[: each.start()] + each.string[each.end() :] for each in matches]
        moments = defaultdict(set)
        for label, rest in zip(labels, rests, strict=True):
            moments[label].add(rest)
        if len(moments) < 2:
            continue
        # A lone tag, as in c1, c2, c3, may be any counter; one logged with each frame is no axis.
        if len(set(rests)) == 1:
            word = matches[0][0].lower()
            is_few_channels = word.startswith(("ch", "w")) and len(moments) <= MAX_CHANNELS
            is_axis = is_few_channels or word.startswith("pos") or "_time" in rests[0]
        else:
            is_axis = len(set(rests)) < len(rests) and len(moments) * len(set(rests)) < 2 * len(
                rests
            )
        if is_axis:
            return rests, labels
        # Each channel's files may carry a time or a counter of their own.
        counts = {len(each) for each in moments.values()}
        is_spelt_out = axis == "channel" and matches[0][0].lower().startswith("ch")
        if is_spelt_out and len(counts) == 1 and len(moments) <= MAX_CHANNELS:
            ranks = {label: iter(range(len(rests))) for label in moments}
            return [str(next(ranks[label])) for label in labels], labels
    return None


def _head_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).decode(errors="replace")
    except OSError:
        return ""


def _bruker_sequence(file: Path) -> str | None:
    """Bruker's last number counts z planes or time, and only the XML beside it says which."""
    description = _head_of(file.with_name(file.name.rpartition("_Cycle")[0] + ".xml"))
    kind = re.search(r'<Sequence type="([^"]*)', description)
    return kind[1] if kind else None


def z_may_be_time(file: Path) -> bool:
    """Whether the z plane in this file's place is only a guess."""
    return _BRUKER.fullmatch(stem_of(file)) is not None and _bruker_sequence(file) is None


def named_channels(file: Path, labels: list[str]) -> dict[str, str]:
    """Each channel's name by its label, in the order of Micro-Manager's notes if it left any."""
    notes = _head_of(file.with_name("metadata.txt")) if file.name.startswith("img_") else ""
    try:
        listing = re.findall(r'"ChNames"\s*:\s*(\[.*?\])\s*[,}]', notes, re.DOTALL)[0]
        names = [str(name) for name in json.loads(listing)]
    except (IndexError, ValueError):
        names = []
    if set(labels) <= set(names):
        return {name: name for name in names if name in labels}
    by_number = {str(number): name for number, name in enumerate(names)}
    in_order = sorted(labels, key=lambda label: label.zfill(9) if label.isdecimal() else label)
    return {label: by_number.get(label, label) for label in in_order}
