"""From a stationary result at the cores to the picture under a prior that follows the scene."""

import numpy as np

from napari_oem.interpolation.adaptive import network, windows
from napari_oem.interpolation.adaptive.evidence import Evidence, Survey
from napari_oem.interpolation.adaptive.grid import CellGrid

_LEAST_GAP_VARIANCE = 2.0  # Times that where one core is missing.
_DEEP_GAP = 2.5  # Times the variance where seven are.


class AdaptedPicture:
    """One channel's picture and uncertainty, each enlarged to the mask's pixels when asked for.

    Parameters
    ----------
    survey : Survey
    evidence : Evidence
        What `survey` gathered of this frame.
    mean : float
        The stationary prior's.
    """

    def __init__(self, survey: Survey, evidence: Evidence, mean: float) -> None:
        self._grid: CellGrid = survey.grid
        self._unit, self._mean = evidence.unit, mean
        features = network.features(evidence, survey.grid)
        self._picture, self._std = windows.blend(features, evidence, survey)
        self._fall_back_in_gaps(evidence)

    def image(self) -> np.ndarray:
        """0 outside the mask."""
        return self._grid.enlarge(self._picture, self._unit, self._mean, 0.0)

    def uncertainty(self) -> np.ndarray:
        """NaN outside the mask."""
        return self._grid.enlarge(self._std, self._unit, 0.0, np.nan, cubic=False)

    def _fall_back_in_gaps(self, evidence: Evidence) -> None:
        """A wide gap could hide anything that the frame shows elsewhere, however quiet its rim."""
        wide = max(evidence.gap_variance, _LEAST_GAP_VARIANCE)
        narrow = (1 + wide) / 2
        gaps = np.flatnonzero(evidence.variance > narrow)
        variance = evidence.variance.take(gaps)
        share = np.minimum((variance - narrow) / (wide - narrow), 1)
        picture, std = self._picture.ravel(), self._std.ravel()
        # The picture goes back more slowly than its uncertainty, or a ring would show.
        deep = max(wide, min(_DEEP_GAP * wide, 0.9 * evidence.prior_variance))
        fade = np.minimum((variance - narrow) / (deep - narrow), 1)
        picture[gaps] += fade * (evidence.stationary.take(gaps) - picture[gaps])
        # A gap on an edge may keep more doubt, but a window with no cores means nothing.
        most = np.sqrt(np.maximum(variance, evidence.prior_variance))
        std[gaps] = np.clip(std[gaps], share * np.sqrt(variance), most / share)
