"""The order of files, by the numbers in their names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

# A number with three dotted parts is a date or a time of day, not a fraction.
_NUMBER = re.compile(
    r"(?P<minus>[-−])?(?:(?<!\d[.,])(?P<whole>\d+)[.,p](?P<fraction>\d++)(?![.,]\d)|(?P<count>\d+))"
    r"(?P<exponent>e[-+]\d\d(?![\da-f]))?"
)
_BEFORE_A_SIGN = ("", "_", "-", "=", " ", "(", "[", ",")


def stem_of(path: Path) -> str:
    """A file's name without its ending, which may be ``.ome.tif``."""
    return re.sub(r"\.ome$", "", path.stem, flags=re.IGNORECASE)


def pattern_of(path: Path) -> str:
    """What the names of one series share, such as ``frame_#``."""
    return _NUMBER.sub("#", stem_of(path).lower())


def natural_key(path: Path) -> tuple[list[list[str | int]], str]:
    """Sorts ``f2`` before ``F10``, whatever the extensions."""
    return [
        [int(run) if odd % 2 else run for odd, run in enumerate(re.split(r"(\d+)", part.lower()))]
        for part in (*path.parent.parts, path.stem)
    ], path.name


def in_natural_order(paths: Sequence[Path]) -> list[Path]:
    """As `natural_key`, but ``-2`` comes before ``-1`` and ``0.25`` before ``0.5``.

    Whether a hyphen is a sign, and a point a decimal one, is judged from all names of a series.
    """
    numbers = {path: list(_NUMBER.finditer(stem_of(path).lower())) for path in set(paths)}
    fields: dict[tuple[str, int], list[re.Match[str]]] = defaultdict(list)
    patterns = {path: pattern_of(path) for path in numbers}
    for path, matches in numbers.items():
        for place, match in enumerate(matches):
            fields[patterns[path], place].append(match)
    meanings = {field: (_is_signed(each), _is_decimal(each)) for field, each in fields.items()}
    folders = {folder: natural_key(folder / "_")[0] for folder in {path.parent for path in numbers}}

    def key(path: Path) -> Any:
        parts: list[Any] = []
        end = 0
        for place, match in enumerate(numbers[path]):
            value = _value(match, *meanings[patterns[path], place])
            parts += [match.string[end : match.start()], value]
            end = match.end()
        return folders[path.parent], [*parts, stem_of(path).lower()[end:]], path.name

    return sorted(paths, key=key)


def _is_signed(field: list[re.Match[str]]) -> bool:
    """In ``f-1, f-2`` the hyphen only separates. In ``z-1, z0`` and ``z_-1`` it is a sign."""
    return any(
        match["minus"] != "-" or match.string[: match.start()][-1:] in _BEFORE_A_SIGN
        for match in field
    )


def _is_decimal(field: list[re.Match[str]]) -> bool:
    """In ``1.9, 1.10, 1.11`` the second part counts: as a fraction, it would not end in 0."""
    parts = {match["fraction"] for match in field if match["fraction"]}
    is_padded = any(len(part) > 1 and part[0] == "0" for part in parts)
    return is_padded or not {"9", "10"} <= parts


def _value(match: re.Match[str], is_signed: bool, is_decimal: bool) -> tuple[Decimal, int]:
    sign = "-" if match["minus"] and is_signed else ""
    whole, fraction = match["whole"] or match["count"], match["fraction"] or "0"
    if not is_decimal:
        return Decimal(sign + whole), int(fraction)
    return Decimal(f"{sign}{whole}.{fraction}{match['exponent'] or ''}"), 0
