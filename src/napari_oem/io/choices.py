"""Files that can be read in more than one way: which way is taken, and how to ask for another."""

import bisect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.io.source import Choice, Options, Remarks

ALL = "all"
# The answers to each question, or none if the file supplies them.
_ANSWERS = {
    "position": (),
    "z": (),
    "channel": (),
    "files": (),
    "planes": ("frames", "colour"),
    "range": ("full", "video"),
    "blank": ("keep", "skip"),
}
_PLURALS = {"position": "positions", "z": "z planes"}
_MOST_LISTED = 6


class NeedsChannel(InputError):
    """A file's channels cannot be read together. `choice` is the question to put."""

    choice: Choice


def checked(choose: Any) -> dict[str, str]:
    """The argument `choose` of `read_frames`, as text."""
    if not isinstance(choose, Mapping):
        raise InputError(f'Give choose as a dict, such as {{"position": 1}}, not as {choose!r}.')
    chosen = {str(key): str(value) for key, value in choose.items()}
    for key, value in chosen.items():
        if key not in _ANSWERS:
            raise InputError(f"There is no {key!r} to choose, only {', '.join(_ANSWERS)}.")
        if _ANSWERS[key] and value not in _ANSWERS[key]:
            raise InputError(f"Choose {key} as {' or '.join(_ANSWERS[key])}, not {value!r}.")
    return chosen


def listed(words: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def decide(
    source: Remarks,
    options: Options,
    key: str,
    default: str,
    doubt: str | None,
    answers: Sequence[str] = (),
) -> str:
    """What the user chose for `key`, or else `default`, with a warning that starts with `doubt`."""
    answers = answers or _ANSWERS[key]
    if (wanted := (options.choose or {}).get(key)) is not None:
        for answer in answers:
            if plain_label(wanted).casefold() == answer.casefold():
                return answer
        raise InputError(f"{source.path} has no {key} {wanted!r}. Choose from {listed(answers)}.")
    if doubt is not None:
        others = [answer for answer in answers if answer != default]
        flag = f"{key}={others[0]}"
        flag = flag if re.fullmatch(r"[\w.=-]+", flag) else f'"{flag}"'
        source.choices += (Choice(key, (default, *others), doubt),)
        source.note(
            f"{doubt} To read it otherwise, give --choose {flag}, or "
            f'choose={{"{key}": "{others[0]}"}} in Python'
            + (f" (or {listed(others[1:])})." if len(others) > 1 else ".")
        )
    return default


def plain_label(label: object) -> str:
    """Text in which ``007`` is 7."""
    text = str(label)
    return str(int(text)) if text.isdecimal() else text


def rows_of_one_place(
    source: Remarks,
    options: Options,
    places: Mapping[str, Sequence[str] | np.ndarray],
    *,
    has_time: bool = False,
    joins: bool = False,
) -> np.ndarray:
    """Which frames to keep, given the "position" and "z" of each: neither of those is time.

    The first of each is read, unless the recording has nothing else to step through or `joins`
    asks for one run. `has_time` says that each row stands for a clip, not for one frame.
    """
    rows = np.arange(len(next(iter(places.values()))))
    for key, plural in _PLURALS.items():
        labels = np.asarray(places[key])[rows] if key in places else np.empty(0, str)
        answers: list[str] = list(dict.fromkeys(labels.tolist()))
        if len(answers) < 2:
            continue
        holds = f"holds {len(answers)} {plural}"
        if len(answers) == len(rows) and not has_time:
            # ImageJ and others call any stack's frames its z planes.
            default, doubt = ALL, None if joins else f"{holds}, which are read as frames."
        elif joins:
            frames = f"{len(rows) // len(answers)} × {len(answers)} frames"
            default, doubt = ALL, f"holds {frames}, which are read as one run of all its {plural}."
        else:
            default, doubt = answers[0], f"{holds}, of which only {key} {answers[0]} is read."
        if (answer := decide(source, options, key, default, doubt, [*answers, ALL])) != ALL:
            rows = rows[labels == answer]
    return rows


def blank_tail(frames: np.ndarray, is_blank: Callable[[int], bool]) -> np.ndarray:
    """The last of `frames`, from where they are blank on."""
    if not len(frames) or not is_blank(int(frames[-1])):
        return frames[:0]
    return frames[bisect.bisect_left(frames, True, key=lambda frame: is_blank(int(frame))) :]


def skips_blank(
    source: Remarks, options: Options, blank: np.ndarray, count: int, cause: str, *, skip: bool
) -> bool:
    """Whether to leave out the frames `blank` of `count`, which lack pixels for some `cause`."""
    runs = np.split(blank, np.flatnonzero(np.diff(blank) > 1) + 1)
    numbers = listed([f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs])
    doubt = f"{cause} in {len(blank)} of its {count} frames ({numbers}, counting from 0)"
    if len(blank) == count:
        source.note(f"{doubt}. What is missing is read as blank.")
        return False
    doubt += ", which are left out." if skip else ". What is missing is read as blank."
    return decide(source, options, "blank", "skip" if skip else "keep", doubt) == "skip"


def channels_to_read(source: Remarks, options: Options, names: Sequence[str]) -> list[int]:
    """All channels, or the one that was chosen. Of too many, the first is read."""
    if len(names) < 2:
        return list(range(len(names)))
    answers = _channel_answers(names)
    if len(names) <= MAX_CHANNELS:
        answer = decide(source, options, "channel", ALL, None, [*answers, ALL])
    else:
        doubt = (
            f"has {len(names)} channels, over the limit of {MAX_CHANNELS}, "
            f"so only channel {answers[0]} is read."
        )
        answer = decide(source, options, "channel", answers[0], doubt, answers)
    return [answers.index(answer)] if answer in answers else list(range(len(names)))


def needs_channel(source: Remarks, names: Sequence[str], problem: str) -> NeedsChannel:
    """The error for channels that can only be read one at a time."""
    answers = _channel_answers(names)
    error = NeedsChannel(
        f"{source.path} {problem} Choose one: --choose channel={answers[0]}, or choose= in Python."
    )
    error.choice = Choice("channel", tuple(answers), problem)
    return error


def _channel_answers(names: Sequence[str]) -> list[str]:
    """The names, or numbers if they do not tell the channels apart."""
    answers = [plain_label(name) for name in names]
    is_named = all(answers) and len(set(answers)) == len(answers)
    return answers if is_named else [str(number) for number in range(len(names))]
