"""The one table of deconvolution methods. It imports no numerics, so ``--help`` stays instant."""

from dataclasses import dataclass

from napari_oem.errors import InputError


@dataclass(frozen=True)
class Method:
    """What the rest of the package needs to know of a way to deconvolve."""

    name: str
    label: str  # In the widgets' menus.
    solver: str  # The module whose ``run`` is a `deconvolution.solver.Solver`.
    options: tuple[str, ...]  # The keywords of `deconvolve` that only some methods take.
    is_sampler: bool = False  # Runs chains: slow, with quantiles, and with no form for video.
    is_constrained: bool = False  # Its estimate is a mode, held at or above zero.


METHODS = {
    method.name: method
    for method in (
        Method("vb", "VB (fast)", "napari_oem.deconvolution.vb", ("max_iterations",)),
        Method(
            "admm",
            "ADMM (never negative)",
            "napari_oem.deconvolution.admm",
            ("max_iterations", "regularisation"),
            is_constrained=True,
        ),
        Method(
            "mcmc",
            "MCMC (slow, full posterior)",
            "napari_oem.deconvolution.mcmc.sampler",
            ("sweeps", "burn_in", "chains", "seed", "step"),
            is_sampler=True,
        ),
    )
}


def method_named(name: object) -> Method:
    """The table's row for `name`, or an `InputError` that lists the choices."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
