"""Groups of options that commands share. A command gets each group as one object."""

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]

# The readers say what is wrong with a path, in the same words as in Python and napari.
PATH = click.Path(path_type=Path, readable=False)


class Positive(click.ParamType):
    """A finite number above 0."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        try:
            if 0 < float(value) < math.inf:
                return float(value)
        except ValueError:
            pass
        self.fail(f"{value!r} is not a number above 0.", param, ctx)


POSITIVE = Positive()


def group(keyword: str, holder: Any, *options: Decorator) -> Decorator:
    """A decorator that adds `options`, and passes them as the dataclass `holder`."""
    names = [field.name for field in dataclasses.fields(holder)]

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def gathered(**values: Any) -> Any:
            held = holder(**{name: values.pop(name) for name in names})
            return command(**values, **{keyword: held})

        for option in reversed(options):
            gathered = option(gathered)
        return gathered

    return decorate


def given(**values: Any) -> dict[str, Any]:
    """Those of `values` that the user set."""
    return {name: value for name, value in values.items() if value is not None}
