"""Sub-pixel centres: fitting every core's spot, with its neighbours' light taken away."""

import math

import numpy as np
from scipy import ndimage

from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.numerics.compiled import in_parallel, lean_kernel

_TABLE = 4096


class SpotFit:
    """A picture less the spots of the cores found so far.

    Parameters
    ----------
    picture : (H, W) array
        NaN where a pixel must not be fitted.
    spot : Spot
    pitch : float
    """

    def __init__(self, picture: np.ndarray, spot: Spot, pitch: float) -> None:
        self.residual = np.array(picture, np.float32, order="C")
        self.cores = np.empty((0, 3))  # Row, column and brightness.
        self._pitch = pitch
        self._reach = max(spot.reach(0.004), 0.65 * pitch, 2.0)
        self._fitted = min(max(spot.reach(0.15), 0.5 * pitch, 1.9), self._reach)
        squares = (np.arange(_TABLE + 1) + 0.5) * self._reach**2 / _TABLE
        profile = spot.at(squares.copy())
        exponent = -np.log(profile)
        self._table = np.column_stack([profile, 2 * spot.flatness * profile * exponent / squares])
        self._table[:, 0] = np.maximum(profile - profile[-1], 0)

    @property
    def positions(self) -> np.ndarray:
        """``(N, 2)`` rows and columns."""
        return self.cores[:, :2]

    @property
    def brightness(self) -> np.ndarray:
        """``(N,)`` heights of the spots above the pedestal."""
        return self.cores[:, 2]

    def doubt(self, places: np.ndarray) -> np.ndarray:
        """How far the misfit about each place could move the brightness of a spot there."""
        steps = np.argwhere(np.ones((5, 5))) - 2
        pixels = np.rint(places[:, None] + steps * max(self._pitch / 5, 1)).astype(int)
        pixels = pixels.clip(0, np.subtract(self.residual.shape, 1))
        misfit = self.residual[pixels[..., 0], pixels[..., 1]].std(axis=1)
        profile = self._table[: int(_TABLE * (self._fitted / self._reach) ** 2), 0]
        return np.nan_to_num(misfit, nan=np.inf) / (
            profile.std() * math.sqrt(math.pi) * self._fitted
        )

    def remove_pedestal(self) -> None:
        """Take smooth stray light out of the residual: its slope would pull the centres."""
        size = max(round(self._pitch), 2)
        height, width = self.residual.shape
        padding = (0, -height % size), (0, -width % size)
        padded = np.pad(self.residual, padding, constant_values=np.nan)
        seen = padded == padded
        total, count = (
            ndimage.gaussian_filter(
                each.reshape(-1, size, padded.shape[1])
                .sum(1)
                .reshape(-1, padded.shape[1] // size, size)
                .sum(2, np.float32),
                0.6,
            )
            for each in (np.where(seen, padded, 0), seen)
        )
        pedestal = total / (count + np.float32(1e-3))
        for length in (width, height):
            places = np.clip((np.arange(length) + 0.5) / size - 0.5, 0, pedestal.shape[1] - 1.001)
            before, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
            lines = np.ascontiguousarray(pedestal.T)
            pedestal = lines[before] + share * np.diff(lines, axis=0)[before]
        self.residual -= pedestal

    def add(self, positions: np.ndarray, brightness: np.ndarray) -> None:
        """Take more cores' spots out of the residual."""
        cores = np.column_stack([positions, brightness])
        _draw(self.residual, cores, -1.0, self._table, self._reach)
        self.cores = np.vstack([self.cores, cores])

    def keep(self, which: np.ndarray) -> None:
        """Forget the other cores, and give their light back to the residual."""
        _draw(self.residual, self.cores[~which], 1.0, self._table, self._reach)
        self.cores = self.cores.compress(which, axis=0)

    def improve(self, sweeps: int, which: np.ndarray | None = None) -> None:
        """Refit all cores, or `which`, one after another. Settled ones are passed over."""
        restless = np.ones(len(self.cores)) if which is None else which.astype(float)
        longest_move = 0.12 * self._pitch
        settings = self._table, self._reach, self._fitted, longest_move

        def refit(start: int, stop: int, parts: list[slice]) -> None:
            for part in parts[start:stop]:
                _refit(self.residual, self.cores[part], restless[part], *settings, np.empty((2, 3)))

        # The top starts its next sweep while the bottom ends this one. The middle keeps them
        # apart, so the result is that of one thread.
        top, middle, bottom = self._bands(2 * (self._reach + sweeps * longest_move + 1))
        refit(0, 1, [top])
        for sweep in range(1, sweeps + 1):
            refit(0, 1, [middle])
            parts = [bottom, top][: 2 if sweep < sweeps else 1]
            if which is None:
                in_parallel(refit, len(parts), parts)
            else:
                refit(0, len(parts), parts)

    def _bands(self, gap: float) -> tuple[slice, slice, slice]:
        """The cores in three runs, of which the last lies more than `gap` below the first."""
        rows, half = self.cores[:, 0], len(self.cores) * 9 // 20
        near = np.flatnonzero(rows <= rows[:half].max(initial=-np.inf) + gap)
        end = int(near.max(initial=half - 1)) + 1
        return slice(half), slice(half, end), slice(end, None)


# These loops spell out min, max and int, each of which numba would compile apart.
@lean_kernel
def _draw(
    picture: np.ndarray, spots: np.ndarray, sign: float, table: np.ndarray, reach: float
) -> None:
    """Add `spots`, each a row, a column and a brightness."""
    scale = _TABLE / (reach * reach)
    height, width = picture.shape
    for i in range(len(spots)):
        row, column, light = spots[i, 0], spots[i, 1], sign * spots[i, 2]
        top = math.ceil(row - reach) if row > reach else 0
        left = math.ceil(column - reach) if column > reach else 0
        bottom = np.intp(row + reach) + 1 if row + reach < height else height
        right = np.intp(column + reach) + 1 if column + reach < width else width
        for r in range(top, bottom):
            for c in range(left, right):
                place = ((r - row) * (r - row) + (c - column) * (c - column)) * scale
                entry = np.uintp(np.intp(place if place < _TABLE else _TABLE))
                picture[np.uintp(r), np.uintp(c)] += light * table[entry, 0]


@lean_kernel
def _refit(
    residual: np.ndarray,
    cores: np.ndarray,
    restless: np.ndarray,
    table: np.ndarray,
    reach: float,
    radius: float,
    longest_move: float,
    change: np.ndarray,
) -> None:
    """One Gauss-Newton step a core, in brightness and position, over a free local pedestal."""
    scale, taper = _TABLE / (reach * reach), 3.0 / (radius * radius)
    height, width = residual.shape
    for i in range(len(cores)):
        if restless[i] < 0.01:
            continue
        row, column, light = cores[i, 0], cores[i, 1], cores[i, 2]
        # Weighted sums of the spot g, its slopes y and x, and the residual e.
        n = g = y = x = e = gg = gy = gx = yy = yx = xx = ge = ye = xe = 0.0
        top = math.ceil(row - radius) if row > radius else 0
        left = math.ceil(column - radius) if column > radius else 0
        bottom = np.intp(row + radius) + 1 if row + radius < height else height
        right = np.intp(column + radius) + 1 if column + radius < width else width
        for r in range(top, bottom):
            for c in range(left, right):
                square = (r - row) * (r - row) + (c - column) * (c - column)
                value = residual[np.uintp(r), np.uintp(c)]
                weight = 3.0 - taper * square if taper * square > 2.0 else 1.0
                if weight > 0 and value == value:
                    entry = np.uintp(np.intp(square * scale))
                    spot = table[entry, 0]
                    down, across = table[entry, 1] * (r - row), table[entry, 1] * (c - column)
                    wg, wy, wx = weight * spot, weight * down, weight * across
                    n, g, y, x, e = n + weight, g + wg, y + wy, x + wx, e + weight * value
                    gg, gy, gx = gg + wg * spot, gy + wg * down, gx + wg * across
                    yy, yx, xx = yy + wy * down, yx + wy * across, xx + wx * across
                    ge, ye, xe = ge + wg * value, ye + wy * value, xe + wx * value
        if n < 3:
            continue
        # Eliminate the pedestal, then the brightness. The ridges hold what the pixels cannot tell.
        gg, gy, gx, ge = gg - g * g / n + 0.01, gy - g * y / n, gx - g * x / n, ge - g * e / n
        yy, xx = yy - y * y / n - gy * gy / gg + 0.03, xx - x * x / n - gx * gx / gg + 0.03
        yx = yx - y * x / n - gy * gx / gg
        ye, xe = ye - y * e / n - gy * ge / gg, xe - x * e / n - gx * ge / gg
        determinant = (yy * xx - yx * yx) * light
        down, across = (xx * ye - yx * xe) / determinant, (yy * xe - yx * ye) / determinant
        move = math.sqrt(down * down + across * across)
        if move > longest_move:
            down, across = down * longest_move / move, across * longest_move / move
        growth = (ge / light - gy * down - gx * across) / gg
        growth = growth if growth > -0.7 else -0.7
        lingering = 0.15 * restless[i] if restless[i] < 1.0 else 0.15
        move = move if move > abs(growth) else abs(growth)
        restless[i] = move if move > lingering else lingering
        change[0, 0], change[0, 1], change[0, 2] = row, column, -light
        row, column, light = row + down, column + across, light * (1 + growth)
        change[1, 0], change[1, 1], change[1, 2] = row, column, light
        cores[i, 0], cores[i, 1], cores[i, 2] = row, column, light
        _draw(residual, change, -1.0, table, reach)
