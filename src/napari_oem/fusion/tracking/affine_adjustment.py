"""From links between pairs of frames to an affine motion for each frame.

As for shifts, all are solved for together. Turning adds up along a path, but stretch does not,
since tissue springs back: each frame's is drawn towards none. A frame that shows little turns as
steadily as the others do.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from napari_oem.fusion.tracking.adjustment import Graph, solve_sparse
from napari_oem.numerics.robust import robust_std
from napari_oem.registration.match import RIGID, SHIFT, STRETCH, stretch_of
from napari_oem.registration.motion import Motion
from napari_oem.registration.preview import Window

_ROUNDS = 12
_USUAL_STRETCH, _NO_STRETCH = 0.03, 1e-5
_LEAST_SWERVE = np.radians(0.05)
_COMMON = 0.1  # Of the links.
_ANCHOR = 1e3  # Precision, in pixels, of the place and turn that define a piece's axes.


def affine_motions(graph: Graph, window: Window, *, stretching: bool | np.ndarray) -> Motion:
    """For each frame, the motion to the scene, whose axes are those of its piece's first frame.

    `stretching` says whether frames may stretch, for all or for each. The rest turn and shift.
    """
    if not graph.links:
        return Motion.shift(np.zeros((graph.count, 2)))
    # Lengths are in radii from the centre, so that the six numbers of a change are of one size.
    radius = window.radius * window.step
    to_pixels = Motion.about((0, 0), radius * np.eye(2), window.middle)
    links = Motion(np.array([link.match.motion.matrix for link in graph.links]))
    links = to_pixels.inverse() @ links @ to_pixels
    precision = graph.of_links("precision") * radius**2
    sizes = precision[:, SHIFT, SHIFT].sum(axis=1)
    slopes, pieces = _slopes(graph, links), graph.pieces()

    spreads = np.where(np.broadcast_to(stretching, graph.count), _USUAL_STRETCH, _NO_STRETCH)
    stiffness = STRETCH.T / spreads[:, None, None] ** 2
    anchors = (pieces == np.arange(graph.count))[:, None, None] * RIGID.T @ RIGID
    priors = _diagonal(stiffness @ STRETCH + _ANCHOR * radius**2 * anchors)

    middles = 1 + np.flatnonzero((pieces[:-2] == pieces[1:-1]) & (pieces[2:] == pieces[1:-1]))
    motions, trust = _chained(graph, links, pieces), np.ones(len(sizes))
    for done in range(_ROUNDS):
        first, second = (motions[ends] for ends in graph.ends.T)
        errors = ((first.inverse() @ second @ links.inverse()).matrix - np.eye(3))[:, :2]
        errors = errors.reshape(-1, 6)
        if done > 1:
            squares = np.einsum("li,lij,lj->l", errors, precision, errors) / sizes
            trust = graph.trust(squares * radius**2)
        weighted = slopes.T @ _diagonal(precision * (graph.weights * trust)[:, None, None])
        strain = stretch_of(motions.linear.swapaxes(1, 2))
        pull = weighted @ errors.ravel() + (stiffness @ strain[..., None]).ravel()
        normal = weighted @ slopes + priors
        if done > 2 and len(middles):
            steadying, swerves = _steadiness(motions, middles)
            normal, pull = normal + steadying.T @ steadying, pull + steadying.T @ swerves
        change = -solve_sparse(normal, pull).reshape(-1, 2, 3)
        motions = motions @ Motion.about((0, 0), np.eye(2) + change[..., :2], change[..., 2])
    return to_pixels @ motions @ to_pixels.inverse()


def stretched_frames(graph: Graph) -> np.ndarray:
    """``(T,)`` bool: all if stretch is common in the links, or else those where it is the rule."""
    signs, ends = graph.of_links("is_stretched"), graph.ends.ravel()
    stretched, linked = (np.bincount(ends, each, graph.count) for each in (signs.repeat(2), None))
    return (2 * stretched > linked) | (signs.sum() > _COMMON * len(signs))


def _steadiness(motions: Motion, middles: np.ndarray) -> tuple[sparse.sparray, np.ndarray]:
    """Slopes and sizes of the changes in turning speed at frames `middles`, in their spreads."""
    triples = middles[:, None] + [-1, 0, 1]
    swerves = np.unwrap(np.radians(motions.turn)[triples]) @ [1, -2, 1]
    # A sudden twist is its own measure, and so is not smoothed away.
    spreads = np.hypot(max(robust_std(swerves), _LEAST_SWERVE), swerves / 2)
    terms = np.array([1, -2, 1]) / spreads[:, None]
    rows = (terms.ravel(), triples.ravel(), 3 * np.arange(len(middles) + 1))
    differences = sparse.csr_array(rows, shape=(len(middles), len(motions.matrix)))
    return sparse.kron(differences, RIGID[2:] / 2, format="csr"), swerves / spreads


def _slopes(graph: Graph, links: Motion) -> sparse.sparray:
    """How each link's error changes with the six numbers of the frame at either end."""
    count = len(graph.links)
    second = np.einsum("lik,lmj->lijkm", links.linear, links.inverse().matrix).reshape(-1, 6, 6)
    blocks = np.stack([np.broadcast_to(-np.eye(6), second.shape), second], axis=1)
    return sparse.bsr_array(
        (blocks.reshape(-1, 6, 6), graph.ends.ravel(), 2 * np.arange(count + 1)),
        shape=(6 * count, 6 * graph.count),
    ).tocsr()


def _chained(graph: Graph, links: Motion, pieces: np.ndarray) -> Motion:
    """A first guess: each frame placed by the fewest links from its piece's first frame."""
    steps = {(a, b): links[row] for row, (a, b) in enumerate(graph.ends.tolist())}
    joined = sparse.csr_array((np.ones(len(graph.ends)), graph.ends.T), (graph.count,) * 2)
    motions = Motion.shift(np.zeros((graph.count, 2)))
    for root in np.unique(pieces[graph.ends]):
        order, parents = csgraph.breadth_first_order(joined, root, directed=False)
        for frame in order[1:].tolist():
            parent = int(parents[frame])
            step = steps.get((parent, frame)) or steps[frame, parent].inverse()
            motions.matrix[frame] = (motions[parent] @ step).matrix
    return motions


def _diagonal(blocks: np.ndarray) -> sparse.sparray:
    rows = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, rows[:-1], rows), shape=(6 * len(blocks),) * 2).tocsr()
