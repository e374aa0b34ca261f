"""What is believed of the scene before a frame is seen."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from numpy.typing import ArrayLike

from napari_oem.errors import InputError
from napari_oem.model.coupling import check_units
from napari_oem.model.covariance import Field
from napari_oem.model.geometry import as_cores, pitch_of


@dataclass(frozen=True)
class Prior:
    """A Gaussian process: covariance ``variance * exp(-(d / length) ** kappa)`` about `mean`.

    What is given stays fixed. What is ``None`` is learnt from the frame in hand. A prior that
    you give in full is used exactly, and is not adapted to the scene.

    Parameters
    ----------
    length : float, optional
        Distance over which the scene stays alike (ℓ), in `units`.
    kappa : float, optional
        Smoothness (κ), above 0 and at most 2.
    units : {"pitch", "px"}
    variance : float, optional
        Spread of the scene's intensity (γ²), in the values' units squared.
    mean : float, optional
        Its mean intensity (m).

    Examples
    --------
    Fix the length at three pitches, and learn the rest:

    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> learnt = oem.restore(frame, calibration, prior=oem.Prior(length=3.0)).prior
    >>> learnt.length, bool(learnt.variance > 0)
    (3.0, True)
    """

    length: float | None = None
    kappa: float | None = None
    units: str = "pitch"
    variance: float | None = None
    mean: float | None = None
    # Set by `filled_in`. Not a field, so that priors compare and are saved by their numbers alone.
    _was_learnt: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_units(self.units)
        for name, lowest, highest, rule in (
            ("length", 0, math.inf, "above 0"),
            ("kappa", 0, 2, "above 0 and at most 2"),
            ("variance", 0, math.inf, "above 0"),
            ("mean", -math.inf, math.inf, "a finite number"),
        ):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Real)
                and math.isfinite(value)
                and lowest < float(value) <= highest
            ):
                raise InputError(
                    f"The prior's {name} must be {rule}, not {value!r}. Give None to learn it."
                )

    @classmethod
    def fit(
        cls, pictures: ArrayLike | Sequence[ArrayLike], cores: ArrayLike, *, units: str = "pitch"
    ) -> "Prior":
        """Learn `length` and `kappa` from known pictures, as these cores would sample them.

        Parameters
        ----------
        pictures : (H, W) array, or a stack or list of them
            Sharp grey pictures of typical scenes, on the camera's pixel grid.
        cores : (N, 2) array
            (row, column) in pixels. Cores outside a picture are left out.
        units : {"pitch", "px"}
            Of the learnt `length`.

        Returns
        -------
        Prior
            `variance` and `mean` are left to be learnt from each frame.
        """
        from napari_oem.model.learning.known_pictures import learn_from_pictures

        check_units(units)
        cores = as_cores(cores)
        pitch = pitch_of(cores)
        length, kappa = learn_from_pictures(pictures, cores, pitch)
        return cls(length * (pitch if units == "px" else 1.0), kappa, units)


def given_fields(prior: Prior, pitch: float) -> dict[str, float]:
    """The fields of a `Field` that `prior` fixes, with the length in pitches."""
    given = {name: getattr(prior, name) for name in Field._fields}
    if prior.length is not None and prior.units == "px":
        given["length"] /= pitch
    return {name: value for name, value in given.items() if value is not None}


def as_field(prior: Prior, pitch: float) -> Field:
    """A `prior` that is filled in, as the numerics take it."""
    return Field(**given_fields(prior, pitch))


def filled_in(prior: Prior, field: Field, pitch: float) -> Prior:
    """`prior` with its gaps filled from `field`, in its own units."""
    learnt = field._replace(length=field.length * (pitch if prior.units == "px" else 1.0))._asdict()
    gaps: dict = {name: float(learnt[name]) for name in learnt if getattr(prior, name) is None}
    return updated(prior, **gaps, _was_learnt=bool(gaps))


def updated(prior: Prior, **fields: float) -> Prior:
    """`prior` with other numbers, and as free to adapt as it was."""
    changed = copy.copy(prior)
    changed.__dict__.update(fields)
    return changed


def is_exact(prior: Prior) -> bool:
    """Whether the user gave every field, which leaves nothing to adapt."""
    return not prior._was_learnt and all(getattr(prior, name) is not None for name in Field._fields)


def as_prior(prior: object) -> Prior:
    """`prior`, or one that learns everything if it is None."""
    if prior is None:
        return Prior()
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a napari_oem.Prior or None, not {type(prior).__name__}.")
    return prior
