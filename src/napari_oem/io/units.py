"""Pixel sizes in micrometres and times in seconds, from the units that files use."""

import math
from typing import Any

_MICROMETRES = {
    **dict.fromkeys(["µm", "μm", "um", r"\u00b5m", "micron", "micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
    **dict.fromkeys(["in", "inch"], 25400.0),
}
_SECONDS = {
    **dict.fromkeys(["ns", "nanosecond"], 1e-9),
    **dict.fromkeys(["µs", "μs", "us", "usec", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
}
# Up to 600 dots an inch, a resolution is some program's default for printing.
_FINEST_PRINT_MICROMETRES = 42.0


def _convert(value: Any, unit: Any, factors: dict[str, float]) -> float:
    name = str(unit).strip().lower()
    try:
        return float(value) * (factors.get(name) or factors[name.removesuffix("s")])
    except (KeyError, TypeError, ValueError):
        return math.nan


def micrometres(value: Any, unit: Any) -> float:
    """A length in µm; NaN if the value or its unit makes no sense."""
    return _convert(value, unit, _MICROMETRES)


def seconds(value: Any, unit: Any) -> float:
    """A time in s; NaN if the value or its unit makes no sense."""
    return _convert(value, unit, _SECONDS)


def pixel_size(row: float, column: float) -> tuple[float, float] | None:
    """The pair, if both are real lengths."""
    return (row, column) if 0 < row < math.inf and 0 < column < math.inf else None


def pixel_size_unless_print(row: float, column: float) -> tuple[float, float] | None:
    """As `pixel_size`, for a resolution field that picture editors fill in too."""
    return pixel_size(row, column) if max(row, column) < _FINEST_PRINT_MICROMETRES else None
