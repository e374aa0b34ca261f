"""One channel's precomputed weights, from a frame's core values to its picture."""

from dataclasses import dataclass

import numpy as np

from napari_oem.deconvolution.streaming import Solved, StreamingDeconvolver
from napari_oem.interpolation.adaptive.adapt import AdaptedPicture
from napari_oem.interpolation.adaptive.evidence import Survey
from napari_oem.interpolation.interpolator import Interpolator
from napari_oem.numerics.cache import RecentCache
from napari_oem.numerics.together import together
from napari_oem.progress import Progress

_KEPT_MAPS = 3


class VideoChannel:
    """Keeps the stationary uncertainty of frames that have no core missing."""

    def __init__(
        self,
        deconvolver: StreamingDeconvolver,
        cores: np.ndarray,
        mask: np.ndarray,
        adaptive: bool,
        progress: Progress | None,
    ) -> None:
        self.deconvolver = deconvolver
        bundle = cores, deconvolver.pitch, mask, deconvolver.field
        self._survey = Survey(*bundle, progress) if adaptive else None
        # Onto the pixels, or onto the adaptive prior's samples.
        self.interpolator = (
            self._survey.interpolator if self._survey else Interpolator(*bundle, progress=progress)
        )
        self._usual = RecentCache(_KEPT_MAPS)

    def picture(self, solved: Solved) -> "AdaptedPicture | StationaryPicture":
        """Either kind works out its ``image()`` and ``uncertainty()`` when asked."""
        if self._survey is None:
            return StationaryPicture(self, solved)
        std, pull = together(lambda: self.stationary_uncertainty(solved), solved.pull)
        shares = solved.shares() * solved.off_level
        evidence = self._survey(solved.deviations, shares, pull, solved.prior_variance, std)
        return AdaptedPicture(self._survey, evidence, solved.mean)

    def stationary_uncertainty(self, solved: Solved) -> np.ndarray:
        """On the grid of `interpolator`."""
        interpolator, usual = self.interpolator, solved.filter.shares
        propagated = self._usual.get(solved.level, lambda: interpolator.propagate(usual))
        change = (usual, solved.shares()) if len(solved.lost) else None
        return interpolator.uncertainty(solved.prior_variance, propagated, solved.off_level, change)


@dataclass(frozen=True)
class StationaryPicture:
    """One frame's, under the paper's model."""

    channel: VideoChannel
    solved: Solved

    def image(self) -> np.ndarray:
        """0 outside the mask."""
        return self.channel.interpolator.picture(self.solved.deviations, self.solved.mean)

    def uncertainty(self) -> np.ndarray:
        """NaN outside the mask."""
        return self.channel.stationary_uncertainty(self.solved)
