"""Where each frame lies, how bright it is, and whether it is fit to use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.fusion.tracking.adjustment import Graph
from napari_oem.fusion.tracking.affine_adjustment import affine_motions, stretched_frames
from napari_oem.fusion.tracking.faults import judge
from napari_oem.fusion.tracking.tracker import Tracker, links_at
from napari_oem.progress import Progress, report
from napari_oem.registration.match import show_turning
from napari_oem.registration.matching import Matcher
from napari_oem.registration.motion import Motion
from napari_oem.registration.preview import Preview

BLANK = "blank"

_BENT = 0.08  # Pitches.


class Previews(Protocol):
    """A clip, as far as tracking needs it."""

    matcher: Matcher
    pitch: float
    channels: int

    def preview(self, index: int) -> Preview:
        """Frame `index`, ready to be matched."""


@dataclass(frozen=True, eq=False)
class Registration:
    """Arrays have a row for each of `frames`, which are numbers in the clip."""

    frames: np.ndarray
    motions: Motion  # From each frame to the scene, whose axes differ from piece to piece.
    pieces: np.ndarray  # (T,) Frames that are connected share a number.
    gains: np.ndarray  # (T, C) A frame shows gain * scene + offset.
    offsets: np.ndarray
    faults: dict[int, str]  # By row: why a frame is not to be used.
    notes: list[str]  # On motion that `motions` do not follow.
    vague: list[int]  # Rows that may have turned, and show too little to tell by how much.

    @property
    def usable(self) -> np.ndarray:
        """``(T,)`` bool: the frames with no fault."""
        return ~np.isin(np.arange(len(self.frames)), list(self.faults))

    def motions_to(self, row: int) -> Motion:
        """From each frame to the one in `row`. NaN for frames of other pieces."""
        matrices = (self.motions[row].inverse() @ self.motions).matrix
        matrices[row] = np.eye(3)
        matrices[(self.pieces != self.pieces[row]) | np.isnan(matrices).any(axis=(1, 2))] = np.nan
        return Motion(matrices)

    def is_placed_on(self, row: int) -> np.ndarray:
        """``(T,)`` bool: the frames whose motion to the one in `row` is known."""
        return np.isfinite(self.motions_to(row).matrix[:, 0, 0])


def check_motion(motion: str) -> None:
    """Raise `InputError` unless `motion` names a kind of motion."""
    if not isinstance(motion, str) or motion not in defaults.MOTIONS:
        raise InputError(
            f"There is no motion {motion!r}. Choose from {', '.join(defaults.MOTIONS)}."
        )


def register(
    clip: Previews,
    frames: Sequence[int],
    looking_back: int,
    *,
    motion: str = defaults.MOTION,
    known: Motion | None = None,
    rough: Motion | None = None,
    preview_of: Callable[[int], Preview] | None = None,
    progress: Progress | None = None,
) -> Registration:
    """Match each of the `frames` with `looking_back` before it, and adjust them all together.

    With `known` motions, one for each frame, only brightness and faults are found. `rough` ones
    only say where to look.
    """
    count, faults, blank = len(frames), dict[int, str](), list[int]()
    reached = 0

    def previews() -> Iterator[tuple[int, Preview]]:
        nonlocal reached
        for row, index in enumerate(frames):
            reached = max(reached, row)
            report(progress, reached / count, "Matching the frames")
            preview = (preview_of or clip.preview)(index)
            if known is not None and np.isnan(known.matrix[row]).any():
                faults[row] = "no shift was given"
            elif preview.fault and (known is None or preview.fault != BLANK):
                faults[row] = preview.fault
            else:
                if preview.fault:
                    blank.append(row)
                yield row, preview

    if known is None:
        # Shifts are tried first. Once turning shows, it is looked for from the start.
        for affine in (motion == "affine", True):
            tracker = Tracker(clip.matcher, count, looking_back, rough, affine=affine)
            for row, preview in previews():
                tracker.add(row, preview)
                if not affine and tracker.has_seen_turning():
                    break
            else:
                break
        graph = Graph(count, tracker.links, clip.pitch)
    else:
        graph = Graph(count, links_at(clip.matcher, previews(), known, looking_back), clip.pitch)
    unfit, graph = judge(graph)
    faults |= unfit
    usable_links = graph.only(np.isin(graph.ends, list(unfit)).sum(axis=1) == 0)
    gains, offsets = usable_links.brightness(clip.channels)
    if known is None:
        motions, pieces = _adjusted(graph, usable_links, clip.matcher, motion), graph.pieces()
    else:
        motions, pieces = known, np.zeros(count, int)
    # Noise alone seems to bend and turn.
    telling = usable_links.only(~np.isin(usable_links.ends, blank).any(axis=1))
    notes = _unfollowed(telling, clip.matcher, motions, were_given=known is not None)
    sure = usable_links.ends[usable_links.of_links("is_vague") == 0]
    is_turning = known is None and motions.distortion.any()
    vague = np.setdiff1d(usable_links.ends, sure).tolist() if is_turning else []
    return Registration(np.array(frames), motions, pieces, gains, offsets, faults, notes, vague)


def _adjusted(graph: Graph, usable: Graph, matcher: Matcher, motion: str) -> Motion:
    """The kind of `motion` that was asked for, or the simplest that the `usable` links allow."""
    if motion == "shift" or (motion == "auto" and not show_turning(usable.matches)):
        return Motion.shift(graph.shifts())
    stretching = motion == "affine" or stretched_frames(usable)
    return affine_motions(graph, matcher.window, stretching=stretching)


def _unfollowed(usable: Graph, matcher: Matcher, motions: Motion, *, were_given: bool) -> list[str]:
    """Notes on the motion in the `usable` links that `motions` leave out."""
    if not np.nansum(motions.distortion) and show_turning(usable.matches):
        found = affine_motions(usable, matcher.window, stretching=True)
        found = found[usable.pieces()].inverse() @ found
        stretch = np.abs(np.linalg.svdvals(found.linear) - 1).max()
        cure = "Leave out the shifts" if were_given else "Leave the motion automatic"
        return [
            f"The frames turn by up to {np.abs(found.turn).max():.1f}° and stretch by up to "
            f"{stretch:.1%}, which shifts cannot follow. {cure} to have that followed."
        ]
    bends = usable.of_links("bend")
    if len(bends) and (bend := np.median(bends)) > _BENT * usable.pitch * (1 + 1 / len(bends)):
        return [
            f"The scene bends by about {bend:.1f} px between frames, which no shift, turn or "
            "stretch can follow, so fine detail is blurred. Drag the tissue less."
        ]
    return []
