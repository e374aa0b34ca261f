"""Statistics that a few wild values do not move."""

import numpy as np

_STD_PER_MEDIAN_DEVIATION = 1.482602218505602  # For a Gaussian.


def robust_std(deviations: np.ndarray) -> float:
    """The standard deviation of values about zero, from the median of their sizes."""
    return _STD_PER_MEDIAN_DEVIATION * float(np.median(np.abs(deviations)))
