"""Scenes drawn at random, to train on. No photograph or micrograph goes into them.

Lengths are in pixels, for cores `PITCH` pixels apart.
"""

import math

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft, ndimage
from scipy.spatial import KDTree

from napari_oem import simulation

PITCH = 5.0
SIDE = 240
_OVERSAMPLING = 3


def between(random, low, high, size=None):
    """Evenly in logs."""
    return np.exp(random.uniform(math.log(low), math.log(high), size))


def clouds(random, length, slope=None, stretch=1.0):
    """A Matérn field of unit variance."""
    slope = slope or random.choice([1.0, 1.3, 1.7, 2.5, 4.0, 8.0])
    down, across = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
    turned = (down + 1j * across) * np.exp(1j * random.uniform(0, math.pi))
    squares = (turned.real**2 * stretch + turned.imag**2 / stretch) * (2 * math.pi * length) ** 2
    spectrum = (1 + squares / (2 * slope)) ** (-slope / 2)
    field = fft.irfft2(fft.rfft2(random.standard_normal((SIDE, SIDE))) * spectrum)
    return (field - field.mean()) / field.std()


def warped(random, picture, length, amount):
    places = np.indices(picture.shape, float)
    for axis in places:
        axis += amount * clouds(random, length, 8.0)
    return ndimage.map_coordinates(picture, places, order=1, mode="reflect")


def drawn(draw):
    """What `draw` puts on a canvas with ``(pen, scale)``, with smooth outlines."""
    canvas = Image.new("F", (SIDE * _OVERSAMPLING,) * 2)
    draw(ImageDraw.Draw(canvas), _OVERSAMPLING)
    return np.asarray(canvas.reduce(_OVERSAMPLING), float)


def corners(points, scale):
    return [(scale * point.real, scale * point.imag) for point in points]


def anywhere(random, size=None):
    return random.uniform(0, SIDE, size) + 1j * random.uniform(0, SIDE, size)


def cells(random):
    """Round bodies that add up or hide each other, some domed, rimmed or with a nucleus."""
    radius, spread = between(random, 2.5, 30), random.uniform(0.05, 0.5)
    count = int(np.clip(between(random, 0.03, 1.3) * SIDE**2 / (math.pi * radius**2), 2, 500))
    dome, rim, nucleus = (random.random(3) < [0.5, 0.25, 0.3]) * random.uniform(-0.6, 1.5, 3)
    softness, hides, oval = between(random, 0.3, 0.3 * radius), random.random(), random.random()
    picture = np.zeros((SIDE, SIDE))
    for place in anywhere(random, count):
        size = radius * math.exp(spread * random.standard_normal())
        box = tuple(
            slice(max(int(at - 2 * size) - 4, 0), min(int(at + 2 * size) + 5, SIDE))
            for at in (place.real, place.imag)
        )
        rows, columns = np.ogrid[box]
        offsets = (rows + 1j * columns - place) * np.exp(1j * random.uniform(0, math.pi))
        stretch = 1 + 0.7 * oval * random.random()
        depth = np.hypot(offsets.real / stretch, offsets.imag * stretch) / size
        inside = 0.5 + 0.5 * np.tanh((1 - depth) * size / softness)
        profile = 1 + dome * np.maximum(1 - depth**2, 0) + nucleus * (depth < 0.5)
        profile += rim * np.exp(-(((1 - depth) * size / 2.5) ** 2))
        picture[box] *= 1 - inside * (hides > 0.4)
        picture[box] += inside * profile * math.exp(0.35 * random.standard_normal())
    return warped(
        random, picture, radius * between(random, 0.3, 1), radius * random.uniform(0, 0.2)
    )


def leaves(random):
    """Polygons of all sizes that hide each other."""
    smallest, count = between(random, 3, 25), int(between(random, 8, 400))

    def draw(pen, scale):
        for size in np.sort(smallest / np.sqrt(random.uniform(0.01, 1, count)))[::-1]:
            turns = np.sort(random.uniform(0, 2 * math.pi, random.choice([3, 4, 5, 30])))
            outline = anywhere(random) + size * np.exp(1j * turns)
            pen.polygon(corners(outline, scale), fill=random.random())

    return drawn(draw)


def bars(random):
    """Blocks and groups of bars, as on charts and in print."""
    width, turn = between(random, 3, 22), np.exp(1j * random.uniform(0, math.pi))

    def draw(pen, scale):
        for place in anywhere(random, int(random.uniform(2, 40) * (8 / width) ** 1.3) + 1):
            across = width * between(random, 0.6, 2) * turn * random.choice([1, 1j])
            along = 1j * across * between(random, 1, 10)
            for bar in range(random.choice([1, 2, 3, 3, 5])):
                start = place + 2 * bar * across
                outline = [start, start + across, start + across + along, start + along]
                pen.polygon(corners(outline, scale), fill=1.0)

    return drawn(draw)


def fibres(random):
    """Strands, worms and strokes."""
    width, length = between(random, 1, 18), between(random, 15, 300)
    bend, heading, scatter = (
        between(random, 0.02, 0.5),
        random.uniform(0, 7),
        between(random, 0.1, 9),
    )
    count = int(np.clip(between(random, 0.03, 0.8) * SIDE**2 / (length * (width + 5)), 1, 200))
    evenness = random.choice([0.3, 0.9])

    def draw(pen, scale):
        for place in anywhere(random, count):
            turns = ndimage.gaussian_filter1d(random.normal(0, 2 * bend, int(length / 3)), 2)
            path = place + np.cumsum(
                3 * np.exp(1j * (random.normal(heading, scatter) + turns.cumsum()))
            )
            thickness = max(round(scale * width * between(random, 0.7, 1.4)), 1)
            pen.line(corners(path, scale), random.uniform(evenness, 1), thickness, joint="curve")

    return drawn(draw)


def spots(random):
    """Dots no wider than a core or two."""
    count = int(between(random, 3, 1200))
    picture = np.zeros((SIDE, SIDE))
    np.add.at(picture, tuple(random.integers(0, SIDE, (2, count))), between(random, 0.15, 1, count))
    width = between(random, 0.7, 3.5)
    return ndimage.gaussian_filter(picture, width) * 2 * math.pi * width * max(width, 1.8)


def islands(random):
    field = clouds(random, between(random, 6, 50), random.choice([2.0, 3.0, 8.0]))
    return 0.5 + 0.5 * np.tanh((field - random.uniform(-0.7, 1.3)) * between(random, 1.5, 40))


def ridges(random):
    field = clouds(random, between(random, 8, 50), 5.0, between(random, 1, 4))
    if random.random() < 0.4:
        return 0.5 + 0.5 * np.cos(field * between(random, 1.5, 6))
    return np.exp(-(np.abs(field * between(random, 1.5, 8)) ** random.uniform(1, 2)))


def packed_cells(random):
    size = between(random, 10, 60)
    centres = random.uniform(0, SIDE, (int((SIDE / size) ** 2) + 2, 2))
    distances, owners = KDTree(centres).query(np.argwhere(np.ones((SIDE, SIDE))), k=2)
    walls = np.exp(-((np.diff(distances)[:, 0] / between(random, 1.5, 8)) ** 2))
    picture = random.random(len(centres))[owners[:, 0]] * random.random()
    picture += walls * random.uniform(-1, 1) - random.random() * distances[:, 0] / size
    picture = picture.reshape(SIDE, SIDE)
    return warped(random, picture - picture.min(), size / 2, size * random.uniform(0, 0.1))


def haze(random):
    field = clouds(random, between(random, 3, 60), stretch=random.choice([1, 1, 1, 2, 5]))
    return 0.3 * np.exp(0.6 * field) if random.random() < 0.5 else 0.5 + 0.15 * field


def lung(random):
    seed = int(random.integers(2**31))
    return simulation.tissue((SIDE, SIDE), alveolus=between(random, 30, 150), seed=seed)


_KINDS = {cells: 8, leaves: 2, bars: 2.5, fibres: 3, spots: 2, islands: 2, ridges: 1}
_KINDS |= {packed_cells: 1.5, haze: 2.5, lung: 0.5}


def layer(random):
    shares = np.array(list(_KINDS.values()))
    picture = random.choice(list(_KINDS), p=shares / shares.sum())(random)
    if random.random() < 0.55:
        grain = clouds(random, between(random, 1.5, 25))
        picture = picture * np.exp(between(random, 0.02, 0.4) * grain)
    if random.random() < 0.45:
        # A microscope's blur has wide skirts, and some of the sample is out of focus.
        glow = ndimage.gaussian_filter(picture, between(random, 1.5, 12))
        picture = picture + (glow - picture) * random.uniform(0.15, 1)
    return picture / max(np.percentile(picture, 99.5), 0.3 * picture.max(), 1e-9)


def scene(random):
    """A ``(SIDE, SIDE)`` picture from 0 to about 1, as the cores' aperture blurs it."""
    if random.random() < 0.025:
        return np.full((SIDE, SIDE), random.random())
    picture = layer(random)
    while random.random() < 0.45:
        other, way = layer(random) * between(random, 0.08, 1), random.integers(4)
        if way == 0:
            other *= islands(random)
        picture = picture * (1 + random.choice([-0.8, 2]) * other) if way == 1 else picture + other
    if random.random() < 0.3:
        picture *= islands(random)
    if random.random() < 0.5:
        picture = ndimage.gaussian_filter(picture, between(random, 0.7, 3))
    picture = np.maximum(picture, 0) / max(np.percentile(picture, 99.7), 0.3 * picture.max(), 1e-9)
    if random.random() < 0.25:
        picture = np.maximum(1 - picture * random.uniform(0.5, 1), 0)
    picture += between(random, 0.005, 0.2)
    if random.random() < 0.5:
        picture += between(random, 0.001, 0.04) * clouds(random, between(random, 10, 100))
    if random.random() < 0.55:
        # Fine texture everywhere, or in proportion to the light, as speckle is.
        grain = clouds(random, between(random, 0.3, 4)) * between(random, 0.001, 0.04)
        picture += grain * np.maximum(picture, 0) ** random.choice([0, 0.5, 1])
    if random.random() < 0.25:
        picture = np.clip(picture - np.percentile(picture, random.uniform(0, 30)), 0, 1)
    blur = between(random, 0.17, 0.4) if random.random() < 0.8 else between(random, 0.08, 1.0)
    return ndimage.gaussian_filter(np.maximum(picture, 0), blur * PITCH)
