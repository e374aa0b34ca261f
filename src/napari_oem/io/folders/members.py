"""Which of the pictures in a folder are its frames, and which were only saved beside them."""

import re
from collections import defaultdict
from pathlib import Path

from napari_oem.errors import InputError
from napari_oem.io.choices import ALL, decide, listed
from napari_oem.io.folders.order import pattern_of, stem_of
from napari_oem.io.formats import open_file
from napari_oem.io.source import Options, Remarks

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_NO_FRAME = re.compile(
    r"(flat|dark|white|bias|blank)(s|field|frames?|image|ref)?|backgrounds?|bg|bkg|bkgd|bgnd"
    r"|calib(ration)?|ref(erence)?|mask|preview|overview|thumb(nail)?"
    r"|avg|average|mean|median|max|mip|std|sum|projection|restored|uncertainty"
)
_SHORTEST_SERIES = 3


def without_companions(source: Remarks, options: Options, files: list[Path]) -> list[Path]:
    """`files` less any flat, background, preview or stray picture. `source` takes the warning."""
    series = by_pattern(files)
    if len(series) < 2:
        return files
    words = {pattern: _telling_words(members[0]) for pattern, members in series.items()}
    main = max(series, key=lambda pattern: (len(series[pattern]), not words[pattern]))
    if words[main]:  # There may be more flats than files of the clip.
        clips = [each for each in series if not words[each] and _is_clip(series[each], options)]
        main = max(clips, key=lambda pattern: len(series[pattern]), default=main)
    numbers = {_numbers(file) for file in series[main]}
    left_out = {
        file
        for pattern, members in series.items()
        if words[pattern] - words[main] or _is_stray(members, series[main], numbers)
        for file in members
    }
    if not left_out:
        return files
    kept = [file for file in files if file not in left_out]
    names = [file.name for file in files if file in left_out]
    doubt = f"also holds {listed(names)}, left out of its frames."
    # ThorImage always writes these, so there is nothing to warn of.
    is_usual = all(re.match(r"Chan[A-D]_Preview\.", name) for name in names)
    answers = list(dict.fromkeys([main, ALL, *series]))
    answer = decide(source, options, "files", main, None if is_usual else doubt, answers)
    return kept if answer == main else files if answer == ALL else series[answer]


def one_series_or_all(source: Remarks, options: Options, files: list[Path]) -> list[Path]:
    """Two numbered series may be two clips, or channels under names that we do not know."""
    series = by_pattern(files)
    if len(series) < 2 or min(map(len, series.values())) < 2:
        return files
    doubt = f"holds {len(series)} series of files ({listed(list(series))}), read as one run."
    return series.get(decide(source, options, "files", ALL, doubt, [*series, ALL]), files)


def by_pattern(files: list[Path]) -> dict[str, list[Path]]:
    """The files of each series of names."""
    series = defaultdict(list)
    for file in files:
        series[pattern_of(file)].append(file)
    return dict(series)


def _telling_words(file: Path) -> set[str]:
    words = (word.lower() for word in _WORD.findall(stem_of(file)))
    return {word for word in words if _NO_FRAME.fullmatch(word)}


def _numbers(file: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", stem_of(file))))


def _is_clip(members: list[Path], options: Options) -> bool:
    """Whether a series is more than one picture."""
    try:
        return len(members) > 1 or open_file(members[0], options).count > 1
    except InputError:
        return False


def _is_stray(members: list[Path], series: list[Path], taken: set[tuple[int, ...]]) -> bool:
    """Whether a lone file is no part of `series`, whose files have the numbers `taken`."""
    if len(members) > 1 or len(taken) < _SHORTEST_SERIES:
        return False
    own, main = pattern_of(members[0]), pattern_of(series[0])
    if own.startswith(main):  # A frame with a remark in its name, or a copy of one.
        return _numbers(members[0])[: len(_numbers(series[0]))] in taken
    if "#" not in own:  # Some programs number all files but the first, and then without zeros.
        is_first = main.startswith(own) and not re.search(r"[^\W_]", main[len(own) :])
        return not is_first or re.search(r"(?<!\d)0\d*\D*$", stem_of(series[0])) is not None
    return not own.count("#") == main.count("#") > 1  # Another channel's only frame.
