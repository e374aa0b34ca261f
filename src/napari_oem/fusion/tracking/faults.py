"""Which frames are unlike those that they overlap, and which links are not to be believed."""

import numpy as np
from scipy import ndimage

from napari_oem.fusion.tracking.adjustment import Graph
from napari_oem.numerics.robust import robust_std

_NEIGHBOURS = 31, 61  # Frames, and links, that set what is usual.
# Times what is usual. Sharpness must also lie this many standard deviations below it.
_DARK, _BRIGHT, _BLURRED, _SPREADS = 0.55, 2.5, 0.78, 4.0
_DEFORMED, _LOOK_ALIKE = 3.0, 4.0
# The usual misfit is taken as at least the first, and as at most the second if links are few.
_LOW_MISFIT, _HIGH_MISFIT, _FEW_LINKS = 0.5, 2.0, 8
_UNLIKE = "deformed, or unlike the others"


def judge(graph: Graph) -> tuple[dict[int, str], Graph]:
    """Each unfit frame's fault, and the links that positions may rest on.

    After a jump a frame may match a look-alike, but worse than the clip's frames match each other.
    An unfit frame keeps its best link alone: it is placed, and places no other.
    """
    misfits = _relative_misfits(graph)
    believed = graph.only(misfits < _LOOK_ALIKE)
    outcasts = np.setdiff1d(graph.ends, believed.ends).tolist() if believed.links else []
    causes = _dim_or_blurred(graph) if outcasts else {}
    faults = _dim_or_blurred(believed) | {frame: causes.get(frame, _UNLIKE) for frame in outcasts}

    def touches_fault() -> np.ndarray:
        return np.isin(graph.ends, list(faults))

    rest = (misfits < _LOOK_ALIKE) & ~touches_fault().any(axis=1)
    faults |= dict.fromkeys(_deformed(graph.ends[rest], misfits[rest]), _UNLIKE)

    faulty_ends = touches_fault()
    kept = (misfits < _LOOK_ALIKE) & ~faulty_ends.any(axis=1)
    hanging = np.flatnonzero(faulty_ends.sum(axis=1) == 1)
    hanging = hanging[np.argsort(misfits[hanging])]
    kept[hanging[np.unique(graph.ends[hanging][faulty_ends[hanging]], return_index=True)[1]]] = True
    return faults, graph.only(kept)


def _relative_misfits(graph: Graph) -> np.ndarray:
    misfits = graph.of_links("misfit")
    # Small shifts are judged apart, because all that stands still with the bundle matches in them.
    for kind in (graph.is_small, ~graph.is_small):
        if kind.any():
            most = np.inf if kind.sum() > _FEW_LINKS else _HIGH_MISFIT
            misfits[kind] /= np.clip(_usual(misfits[kind], _NEIGHBOURS[1], 30), _LOW_MISFIT, most)
    return misfits


def _dim_or_blurred(graph: Graph) -> dict[int, str]:
    linked = np.unique(graph.ends)
    if len(linked) < 3:
        return {}

    def against_usual(pairs: np.ndarray) -> np.ndarray:
        levels = graph.levels(np.log(np.maximum(pairs, 1e-30)))[linked]
        return levels - _usual(levels, _NEIGHBOURS[0], 50)

    contrast = np.exp(against_usual(graph.of_links("contrasts").sum(axis=2)))
    sharpness = against_usual(graph.of_links("sharpness"))
    spread = robust_std(sharpness)
    blurred = sharpness < np.clip(-_SPREADS * spread, np.log(0.5), np.log(_BLURRED))
    faults: dict[int, str] = {}
    for frames, fault in (
        (linked[contrast < _DARK], "too dark"),
        (linked[contrast > _BRIGHT], "too bright"),
        (linked[blurred], "blurred"),
    ):
        faults |= dict.fromkeys(frames.tolist(), fault)
    return faults


def _deformed(ends: np.ndarray, misfits: np.ndarray) -> list[int]:
    """Frames whose links mostly fit badly."""
    linked, counts = np.unique(ends, return_counts=True)
    if len(linked) < 3:
        return []
    misfits = misfits.repeat(2)
    ordered = misfits[np.lexsort((misfits, ends.ravel()))]
    # The lower median: one bad neighbour must not condemn a frame with two links.
    return linked[ordered[np.cumsum(counts) - counts + (counts - 1) // 2] > _DEFORMED].tolist()


def _usual(levels: np.ndarray, size: int, percentile: float) -> np.ndarray:
    if len(levels) <= size:
        return np.asarray(np.percentile(levels, percentile))
    return ndimage.percentile_filter(levels, percentile, size, mode="mirror")
