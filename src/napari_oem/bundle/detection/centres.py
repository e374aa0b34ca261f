"""Sub-pixel centres: fitting every core's spot, with its neighbours' light taken away."""

import math

import numpy as np
from scipy import ndimage

from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.numerics.compiled import kernel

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
        self.cores = self.cores[which]

    def improve(self, sweeps: int, which: np.ndarray | None = None) -> None:
        """Refit all cores, or `which`, one after another. Settled ones are passed over."""
        restless = np.ones(len(self.cores)) if which is None else which.astype(float)
        for _ in range(sweeps):
            _refit(
                self.residual,
                self.cores,
                restless,
                self._table,
                self._reach,
                self._fitted,
                0.12 * self._pitch,
            )


@kernel
def _draw_one(
    picture: np.ndarray, row: float, column: float, light: float, table: np.ndarray, reach: float
) -> None:
    scale = _TABLE / reach**2
    left, right = max(math.ceil(column - reach), 0), min(int(column + reach) + 1, picture.shape[1])
    for r in range(max(math.ceil(row - reach), 0), min(int(row + reach) + 1, picture.shape[0])):
        for c in range(left, right):
            entry = min(int(((r - row) ** 2 + (c - column) ** 2) * scale), _TABLE)
            picture[np.uintp(r), np.uintp(c)] += light * table[np.uintp(entry), 0]


@kernel
def _draw(
    picture: np.ndarray, cores: np.ndarray, sign: float, table: np.ndarray, reach: float
) -> None:
    for i in range(len(cores)):
        _draw_one(picture, cores[i, 0], cores[i, 1], sign * cores[i, 2], table, reach)


@kernel
def _refit(
    residual: np.ndarray,
    cores: np.ndarray,
    restless: np.ndarray,
    table: np.ndarray,
    reach: float,
    radius: float,
    longest_move: float,
) -> None:
    """One Gauss-Newton step a core, in brightness and position, over a free local pedestal."""
    scale = _TABLE / reach**2
    height, width = residual.shape
    for i in range(len(cores)):
        if restless[i] < 0.01:
            continue
        row, column, light = cores[i, 0], cores[i, 1], cores[i, 2]
        # Weighted sums of the spot g, its slopes y and x, and the residual e.
        n = g = y = x = e = gg = gy = gx = yy = yx = xx = ge = ye = xe = 0.0
        left, right = max(math.ceil(column - radius), 0), min(int(column + radius) + 1, width)
        for r in range(max(math.ceil(row - radius), 0), min(int(row + radius) + 1, height)):
            for c in range(left, right):
                square = (r - row) ** 2 + (c - column) ** 2
                value = residual[np.uintp(r), np.uintp(c)]
                weight = min(1.0, 3.0 - 3.0 * square / radius**2)
                if weight > 0 and value == value:
                    entry = np.uintp(square * scale)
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
        brighter = max((ge - light * (gy * down + gx * across)) / gg, -0.7 * light)
        restless[i] = max(move, abs(brighter) / light, 0.15 * min(restless[i], 1.0))
        cores[i, 0], cores[i, 1], cores[i, 2] = row + down, column + across, light + brighter
        _draw_one(residual, row, column, light, table, reach)
        _draw_one(residual, row + down, column + across, -light - brighter, table, reach)
