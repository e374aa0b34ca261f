"""Each region's weights on the core values, for scenes of any roughness, and the error they leave.

A region's mean is ``aᵀx`` plus what lies between the cores, where `a` sums its pixels'
interpolation weights. The posterior mean of ``aᵀx`` is ``gᵀy``, with g a sharpened or blurred
copy of `a`. A mixture of six such copies comes within a few percent of the exact g, and the best
mixture for any ratio γ²/σ² is a 6 × 6 solve, so each frame can have its own. The variance is that
of the weights in use, with all covariances between cores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.spatial import KDTree

from napari_oem.measure.regions.roughness import Bands
from napari_oem.measure.regions.scene import Scene

RATIOS = 2.0 ** np.arange(-4, 22)  # γ²/σ².
_TILE, _TILE_CORES = 1.5, 28  # Pixels in a square of so many pitches draw on the same cores.
_NEGLIGIBLE = 1e-4  # Of a region's largest weight.
_UNDER = 0.1  # A core with more of the largest weight than this lies under the region.
_RIDGE = 1e-7


class Weights(NamedTuple):
    """For R regions, which draw on M cores in all, with K copies of their weights."""

    sizes: np.ndarray  # (R,) how many of the M entries are each region's.
    cores: np.ndarray  # (M,)
    copies: np.ndarray  # (M, K)
    under: np.ndarray  # (M,) bool
    # (M, 2): where the scene's roughness matters, to `edge` and to `between`. Each sums to 1.
    windows: np.ndarray
    mixtures: np.ndarray  # (R, ratios, K)
    edge: np.ndarray  # (R, ratios): the variance of gᵀHx − aᵀx, for γ² = 1.
    between: np.ndarray  # (R,): the variance of the mean about aᵀx, for γ² = 1.


def weigh(
    regions: Sequence[np.ndarray],
    cores: np.ndarray,
    pitch: float,
    leak: sparse.csr_array,
    bands: Bands,
    noise: np.ndarray,
) -> Weights:
    """The weights of `regions`, each ``(P, 2)`` pixels. `noise` is each core's variance."""
    own = _interpolation_weights(regions, cores, pitch, bands.scene)
    copies = [own]
    for _ in range(3):
        copies.append(copies[-1] @ leak)
    copies.append(own @ bands.blur)
    copies.append(copies[-1] @ bands.blur @ bands.blur)
    copies = [copy @ bands.fill for copy in copies]
    seen = [copy @ leak for copy in copies]

    reach = sparse.csr_array(sum(abs(each) for each in (own, *seen)))
    reach.sort_indices()
    owners = np.repeat(np.arange(len(regions)), np.diff(reach.indptr))
    kept = reach.data > _NEGLIGIBLE * np.maximum.reduceat(reach.data, reach.indptr[:-1])[owners]
    owners, members = owners[kept], reach.indices[kept]
    sizes = np.bincount(owners)
    starts = np.r_[0, sizes.cumsum()]

    def listed(matrices: Sequence[sparse.csr_array]) -> np.ndarray:
        """The entries of each matrix, scaled to sum to one in each region."""
        for matrix in matrices:
            matrix.sort_indices()
        entries = np.column_stack([matrix[owners, members] for matrix in matrices])
        return entries / np.maximum(np.add.reduceat(entries, starts[:-1]), 1e-300)[owners]

    on_values, on_scene = listed(copies), listed([*seen, own])
    mixtures, edge, between, gaps, under = [], [], [], [], []
    for pixels, start, stop in zip(regions, starts, starts[1:], strict=False):
        some, weights = members[start:stop], on_values[start:stop]
        errors, hidden = _scene_errors(
            pixels, cores[some], on_scene[start:stop], pitch, bands.scene
        )
        shares = noise[some] / np.average(noise[some], weights=np.abs(weights[:, -1]))
        mixtures.append(_best_mixtures(errors, (weights.T * shares) @ weights))
        edge.append(np.einsum("ri,ij,rj->r", mixtures[-1], errors, mixtures[-1]))
        between.append(hidden[0])
        gaps.append(hidden[1])
        under.append(on_scene[start:stop, -1] > _UNDER * on_scene[start:stop, -1].max())
    densities = (on_scene[:, -3] - on_scene[:, -1]) ** 2, np.concatenate(gaps)
    windows = [sparse.csr_array((d, members, starts), own.shape) @ bands.blur for d in densities]
    return Weights(
        sizes,
        members.astype(np.uint32),
        on_values,
        np.concatenate(under),
        listed(windows),
        np.array(mixtures),
        np.maximum(edge, 0),
        np.array(between),
    )


def _interpolation_weights(
    regions: Sequence[np.ndarray], cores: np.ndarray, pitch: float, scene: Scene
) -> sparse.csr_array:
    """``(R, N)``: the mean over each region of its pixels' weights on the cores."""
    pixels, areas = np.concatenate(regions), np.array([len(region) for region in regions])
    owners = np.repeat(np.arange(len(regions)), areas)
    down, across = pixels.T // max(round(_TILE * pitch), 1)
    tiles = (owners * (down.max() + 1) + down) * (across.max() + 1) + across
    order = np.argsort(tiles, kind="stable")
    starts = np.flatnonzero(np.r_[True, np.diff(tiles[order]) != 0, True])
    places, counts = pixels[order] / pitch, np.diff(starts)
    centres = np.add.reduceat(places, starts[:-1]) / counts[:, None]
    positions = cores / pitch
    sources = KDTree(positions).query(centres, min(_TILE_CORES, len(cores)))[1]
    owners = owners[order[starts[:-1]]]
    shares = sparse.csr_array((counts / areas[owners], (owners, np.arange(len(counts)))))
    return shares @ scene.predict(positions, sources, places, starts)[0]


def _scene_errors(
    pixels: np.ndarray, cores: np.ndarray, weights: np.ndarray, pitch: float, scene: Scene
) -> tuple[np.ndarray, tuple[float, np.ndarray]]:
    """How sums over `cores` with each column of `weights` err, from the scene's spectrum.

    The last column is `a`. Gives the covariance of the other sums about its sum; then the variance
    of the region's mean about its sum, and how much of that arises near each core.
    """
    corner = np.floor(np.minimum(cores.min(axis=0), pixels.min(axis=0))).astype(int)
    extent = np.maximum(cores.max(axis=0), pixels.max(axis=0)) - corner + 3
    shape = tuple(fft.next_fast_len(int(side), real=True) for side in extent)
    cells, fractions = np.divmod(cores - corner, 1)
    rows, columns = cells.astype(int).T
    differences = np.column_stack([weights[:, :-1] - weights[:, -1:], weights[:, -1]]).T
    pictures = np.zeros((len(differences), *shape), np.float32)
    for down, across in np.ndindex(2, 2):
        shares = np.abs(1 - down - fractions[:, 0]) * np.abs(1 - across - fractions[:, 1])
        for picture, difference in zip(pictures, differences, strict=True):
            np.add.at(picture, (rows + down, columns + across), difference * shares)
    pictures[-1][tuple((pixels - corner).T)] -= 1 / len(pixels)

    frequencies = pitch * fft.fftfreq(shape[0]), pitch * fft.rfftfreq(shape[1])
    spectra = fft.rfft2(pictures) * (pitch * np.sqrt(scene.spectrum(*frequencies))).astype("f4")
    hidden = fft.irfft2(spectra[-1], shape) ** 2
    # A real transform holds each frequency once for itself and its negative, bar the first column.
    spectra[..., 0] *= np.sqrt(0.5)
    parts = spectra[:-1].reshape(len(spectra) - 1, -1).view(np.float32).astype(float)
    near = ndimage.uniform_filter(hidden, max(round(pitch), 1), mode="wrap")[rows, columns]
    return 2 / hidden.size * parts @ parts.T, (float(hidden.sum()), np.maximum(near, 0))


def _best_mixtures(of_scene: np.ndarray, of_noise: np.ndarray) -> np.ndarray:
    """For each of `RATIOS`, the shares of the copies that sum to one and err least."""
    errors = RATIOS[:, None, None] * of_scene + of_noise
    errors += _RIDGE * errors[:, :1, :1] * np.eye(len(of_noise))
    shares = np.linalg.solve(errors, np.ones((*errors.shape[:2], 1)))[..., 0]
    return shares / shares.sum(axis=1, keepdims=True)
