"""Options for the leak between cores."""

from dataclasses import dataclass
from typing import Any

import click

from napari_oem.cli.options import POSITIVE, given, group
from napari_oem.defaults import COUPLING_ALPHA, COUPLING_BETA


@dataclass(frozen=True)
class CouplingChoice:
    coupling_shares: tuple[tuple[float, ...], ...]
    coupling_alpha: float | None
    coupling_beta: float | None
    coupling_units: str | None

    def __post_init__(self) -> None:
        if self.coupling_shares and self._kernel:
            raise click.UsageError("Give --coupling, or --coupling-alpha and -beta, not both.")
        if self.coupling_units and self.coupling_alpha is None:
            raise click.UsageError("--coupling-units is the unit of --coupling-alpha: give both.")

    def build(self) -> Any:
        """A `Coupling`, a list with one for each channel, or None if none was asked for."""
        from napari_oem.model.coupling import Coupling

        if self._kernel:
            return Coupling(**self._kernel)
        couplings = [Coupling.from_shares(*shares) for shares in self.coupling_shares]
        return couplings[0] if len(couplings) == 1 else couplings or None

    @property
    def _kernel(self) -> dict[str, Any]:
        return given(alpha=self.coupling_alpha, beta=self.coupling_beta, units=self.coupling_units)


def _shares(_context: Any, _option: Any, texts: tuple[str, ...]) -> tuple[tuple[float, ...], ...]:
    def parse(text: str) -> tuple[float, ...]:
        parts = ["1", "0"] if text.lower() == "none" else text.replace("%", "").split(",")
        try:
            if len(parts) in (2, 3):
                return tuple(map(float, parts))
        except ValueError:
            pass
        raise click.BadParameter(f"{text!r} is neither 'none' nor shares such as 61,34,5.")

    return tuple(map(parse, texts))


coupling_options = group(
    "coupling",
    CouplingChoice,
    click.option(
        "--coupling",
        "coupling_shares",
        metavar="OWN,FIRST,SECOND",
        multiple=True,
        callback=_shares,
        help="Shares of a lit core's light in itself and two rings of neighbours, or 'none' for "
        "a confocal system. Repeat it to give each channel its own.",
    ),
    click.option(
        "--coupling-alpha", type=POSITIVE, help=f"Reach of the leak.  [default: {COUPLING_ALPHA}]"
    ),
    click.option(
        "--coupling-beta",
        type=POSITIVE,
        help=f"Its tail: 1 is exponential, 2 Gaussian.  [default: {COUPLING_BETA}]",
    ),
    click.option(
        "--coupling-units",
        type=click.Choice(["pitch", "px"]),
        help="Of --coupling-alpha.  [default: pitch]",
    ),
)
