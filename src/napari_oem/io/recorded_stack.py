"""A recording's frames as a stack, without dask, which is slow to import."""

import numpy as np

from napari_oem.io.recording import Recording


class RecordedStack:
    """The frames in `selection`, by default all, read as they are indexed."""

    def __init__(self, recording: Recording, selection: range | None = None) -> None:
        self.recording = recording
        self._selection = range(recording.count) if selection is None else selection
        self.shape, self.dtype = (len(self._selection), *recording.frame_shape), recording.dtype

    def __getitem__(self, index: int) -> np.ndarray:
        return self.recording.read(self._selection[index])
