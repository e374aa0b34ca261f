"""A folder or a list of files as one recording."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_oem.errors import InputError
from napari_oem.io.choices import channels_to_read, listed, needs_channel, rows_of_one_place
from napari_oem.io.folders.members import by_pattern, one_series_or_all, without_companions
from napari_oem.io.folders.order import in_natural_order
from napari_oem.io.folders.places import Place, named_channels, places_of, z_may_be_time
from napari_oem.io.folders.series import ChannelFiles, FileSeries
from napari_oem.io.formats import BY_EXTENSION, RAW, open_file, read_head, recognise
from napari_oem.io.source import Options, Remarks, Source, blaming


def _is_hidden(path: Path) -> bool:
    """Also the unfinished outputs of a run that was interrupted."""
    return path.name.startswith(".") or path.name.lower().endswith(("thumbs.db", ".partial"))


def _names(paths: list[Path]) -> str:
    return listed([path.name for path in paths])


def _holds_frames(path: Path) -> bool:
    """For a file with an unknown extension. Documents start as .npz does, and .jp2 as ND2."""
    with blaming(path, "opened"):
        kind = recognise(read_head(path))
    return kind is not None and kind.extensions[0] not in (".npz", ".nd2")


def open_folder(folder: Path, options: Options) -> Source:
    """The pictures in a folder or, if it has none, its other recordings."""
    entries = in_natural_order([path for path in folder.iterdir() if not _is_hidden(path)])
    pictures, raw, others, unnamed, folders = [], [], [], [], []
    for path in entries:
        kind = BY_EXTENSION.get(path.suffix.lower())
        if path.is_dir():
            folders.append(path)
        elif kind is RAW:
            raw.append(path)
        elif kind is not None and kind.is_picture:
            pictures.append(path)
        elif kind is not None or path.suffix.lower() == ".mkt":
            others.append(path)
        elif path.is_file() and _holds_frames(path):
            unnamed.append(path)
    chosen = raw if raw and options.shape is not None else pictures or others or raw or unnamed
    if not chosen:
        if len(folders) == 1 and folders[0].name in ("Default", "Pos0", "Full resolution"):
            return open_folder(folders[0], options)  # Where Micro-Manager puts a lone position.
        inside = f", which may be {_names(folders)}" if folders else ""
        raise InputError(
            f"{folder} holds no frames that can be read. "
            f"Choose the folder with the pictures in it{inside}."
        )
    source = _open_members(folder, chosen, options)
    groups = (pictures, raw, others, unnamed)
    if left_out := [path for group in groups if group is not chosen for path in group]:
        source.note(f"also holds {_names(left_out)}, left out of its frames.")
    return source


def open_files(paths: list[Path], options: Options) -> Source:
    """The files of a list, but for notes and the like that a wildcard swept in."""
    chosen = [path for path in paths if not _is_hidden(path) and not _is_note(path, options)]
    if not chosen:
        raise InputError(f"None of {_names(paths)} holds frames. Choose pictures or recordings.")
    chosen = in_natural_order(chosen)
    return _open_members(chosen[0].parent, chosen, options)


def _is_note(path: Path, options: Options) -> bool:
    suffix = path.suffix.lower()
    if suffix in BY_EXTENSION or suffix == ".mkt" or not path.is_file():
        return False
    if options.shape is not None:  # Headerless frames may have any other name.
        return suffix in (".txt", ".md", ".csv", ".json", ".xml", ".ini", ".log")
    return not _holds_frames(path)


def _open_members(folder: Path, files: list[Path], options: Options) -> Source:
    remarks = Remarks(folder)
    files = without_companions(remarks, options, files)
    moments = _moments(files, places_of(files))
    places = {axis: [getattr(place, axis) for place, _ in moments] for axis in ("position", "z")}
    if any(len(set(labels)) > 1 for labels in places.values()):
        joins = z_may_be_time(files[0])
        has_time = not joins and open_file(files[0], options).count > 1
        rows = rows_of_one_place(remarks, options, places, has_time=has_time, joins=joins)
        moments = [moments[row] for row in rows]
    labels = list(dict.fromkeys(label for _, channels in moments for label in channels))
    source: Source
    if len(labels) > 1:
        source = _open_channels(remarks, [channels for _, channels in moments], labels, options)
    else:
        files = [channels[labels[0]] for _, channels in moments]
        files = one_series_or_all(remarks, options, files)
        source = FileSeries(folder, files, replace(options, among=frozenset(files)))
    source.adopt(remarks)
    return source


def frames_among(files: list[Path], options: Options) -> list[Path]:
    """`files` less the flats, backgrounds and previews that `open_files` would leave out."""
    return without_companions(Remarks(files[0].parent), options, files) if files else []


def stacks_among(files: list[Path], options: Options) -> list[tuple[Path, ...]]:
    """The recordings that stacks make up: a split one's parts, or a stack a channel, are one."""
    groups: dict[Path, tuple[Path, ...]] = {file: (file,) for file in files}
    # ChanA and ChanB have two patterns, and other clips may lie beside Ch1 and Ch2.
    for series in (*by_pattern(files).values(), [f for f in files if "chan" in f.name.lower()]):
        for _, channels in _moments(series, places_of(series)) if len(series) > 1 else ():
            if len(channels) > 1:
                groups |= dict.fromkeys(channels.values(), tuple(channels.values()))
    together = replace(options, among=frozenset(files))
    for file in files:
        if len(groups[file]) == 1 and re.search(r"\.ome\.|NDTiffStack", file.name, re.IGNORECASE):
            with suppress(InputError):  # It is reported when its turn comes.
                parts = open_file(file, together).files
                groups |= dict.fromkeys(parts, parts)
    return list(dict.fromkeys(groups.values()))


def _moments(files: list[Path], places: list[Place]) -> list[tuple[Place, dict[str, Path]]]:
    """The file of each channel, for each time, position and z plane."""
    moments: list[tuple[Place, dict[str, Path]]] = []
    latest: dict[tuple[Path, Place], dict[str, Path]] = {}
    for file, place in zip(files, places, strict=True):
        key = file.parent, place._replace(channel="")
        if key not in latest or place.channel in latest[key]:
            latest[key] = {}
            moments.append((place, latest[key]))
        latest[key][place.channel] = file
    return moments


def _open_channels(
    remarks: Remarks, moments: list[dict[str, Path]], labels: list[str], options: Options
) -> Source:
    names = named_channels(next(iter(moments[0].values())), labels)
    kept = [list(names)[each] for each in channels_to_read(remarks, options, [*names.values()])]
    whole = [files for files in moments if all(label in files for label in kept)]
    if not whole:
        problem = f"has channels ({listed(labels)}) that were never recorded together."
        raise needs_channel(remarks, [*names.values()], problem)
    if lone := [
        files[label]
        for files in moments
        if not all(label in files for label in kept)
        for label in kept
        if label in files
    ]:
        remarks.note(f"lacks another channel for {_names(lone)}, left out of its frames.")
    parts = [FileSeries(remarks.path, [files[label] for files in whole], options) for label in kept]
    source = ChannelFiles(parts) if len(parts) > 1 else parts[0]
    source.channel_names = tuple(names[label] for label in kept)
    return source
