"""Train the adaptive prior's network, and write its weights into the package.

    pip install torch
    python scripts/training/train.py

It takes about an hour and a half, and reads no file: every scene is drawn by `scenes.py`.
"""

import argparse
import math

import numpy as np
import torch
from model import Network, restore, window_std
from scipy import ndimage

from examples import CELLS, example
from napari_oem.interpolation.adaptive.evidence import FAR_STEP, LEVEL, NEAR_STEP
from napari_oem.interpolation.adaptive.grid import SAMPLES
from napari_oem.interpolation.adaptive.network import WEIGHTS_FILE
from napari_oem.numerics.vectors import WIDTH

EXAMPLES, STEPS, BATCH = 3600, 25_000, 6
MISSED = 0.05
PICTURES = ("stationary", "surprise", "variance", "truth", "scored")
COLUMNS = WIDTH * -(-CELLS // WIDTH) + 2


def turned(one, random):
    """One of an example's eight mirror images, sometimes in negative, with planes last."""
    arrays = {name: one[name].transpose(0, 2, 1) for name in one if name != "cores"}
    for name in PICTURES:
        planes = one[name].reshape(CELLS, SAMPLES, SAMPLES, CELLS).transpose(0, 1, 3, 2)
        arrays[name] = planes.reshape(SAMPLES * CELLS, -1)
    offsets = arrays["offsets"].astype(np.float32).reshape(CELLS, CELLS, -1, 2)
    flips = random.choice([-1, 1], 2)
    arrays["offsets"] = offsets * flips.astype(np.float32)
    arrays = {name: each[:: flips[0], :: flips[1]] for name, each in arrays.items()}
    if random.random() < 0.5:
        arrays = {name: each.swapaxes(0, 1) for name, each in arrays.items()}
        arrays["offsets"] = arrays["offsets"][..., ::-1]
    arrays["offsets"], cores = arrays["offsets"].reshape(CELLS, CELLS, -1), one["cores"].copy()
    if random.random() < 0.2:
        cores[:2] *= -1
        arrays |= {name: -arrays[name] for name in ("stationary", "surprise", "truth")}
        arrays["cells"] = arrays["cells"].copy()
        arrays["cells"][..., [LEVEL, NEAR_STEP, FAR_STEP]] *= -1
    return arrays, cores


def strata(arrays):
    """0 for samples in blank places, 2 at edges, and 1 between."""
    slope = ndimage.gaussian_filter(np.hypot(*np.gradient(arrays["cells"][..., LEVEL])), 1)
    limits = np.quantile(slope[arrays["scored"][1::SAMPLES, 1::SAMPLES]], [0.5, 0.9])
    return np.digitize(slope, limits).repeat(SAMPLES, 0).repeat(SAMPLES, 1)


def batch_of(examples, random):
    """Tensors for the network, and for the windows one tall grid of all the examples."""
    each, cores = zip(*(turned(one, random) for one in examples), strict=True)
    arrays = {name: np.stack([one[name] for one in each]) for name in each[0]}
    arrays["in_use"][:, [0, -1]] = arrays["in_use"][:, :, [0, -1]] = False
    arrays["cells"][..., 1] = np.maximum(arrays["cells"][..., 1], 1e-3)
    firsts = np.cumsum([0] + [one.shape[1] for one in cores[:-1]], dtype=np.uint32)
    samples = arrays["stationary"].reshape(-1, CELLS, SAMPLES, CELLS, SAMPLES).swapaxes(2, 3)

    def tall(planes, fill=0):
        rows = planes.reshape(len(each) * CELLS, CELLS, -1).transpose(0, 2, 1)
        out = np.full((*rows.shape[:2], COLUMNS), fill, rows.dtype)
        out[..., :CELLS] = rows
        return out

    members = tall(arrays.pop("members") + firsts[:, None, None, None])
    grids = tall(arrays.pop("offsets")), np.hstack(cores), tall(arrays["cells"], 1), tall(samples)
    arrays["stratum"] = np.stack([strata(one) for one in each])
    rows_in_use = arrays["in_use"].any(axis=(2, 3)).reshape(-1, 1)
    batch = {name: torch.from_numpy(planes).float() for name, planes in arrays.items()}
    return batch | {"windows": (members, *grids), "spans": rows_in_use * np.array([1, CELLS - 1])}


def scores(picture, std, batch):
    """For each example: the log of the squared error over the stationary one, a loss that weighs
    quiet places as much as busy ones, and the share of errors inside the 95% interval.
    """
    scored, errors = batch["scored"], picture - batch["truth"]

    def mean(values):
        return (values * scored).sum((1, 2)) / scored.sum((1, 2))

    before = mean((batch["stationary"] - batch["truth"]) ** 2)
    # The floors keep blank scenes, which can be restored almost without error, from ruling.
    gain = torch.log(mean(errors**2) / before + 0.05)
    floor = 0.02 * before.sqrt()[:, None, None]
    misfit = 3 * torch.log1p((errors / (std.detach() + floor)) ** 2 / 8)
    # The quantile loss is least when the interval holds 95% of the errors at every kind of place.
    beyond = torch.log((errors.detach().abs() + floor / 10) / (1.96 * std + floor / 10))
    interval = 4 * (beyond.relu() - MISSED * beyond)
    # Left so, a few scenes that are rougher than they look would widen every scene's interval.
    # Missing twice too many is made as bad as missing half as many, in each scene and stratum.
    weights = torch.zeros_like(scored)
    for stratum in range(3):
        where = scored * (batch["stratum"] == stratum)
        missed = (where * (beyond > 0)).sum((1, 2)) / (where.sum((1, 2)) + 1) / MISSED
        weight = torch.log(missed.clamp(0.25, 4)) / (missed - 1)
        weights += where * (weight.nan_to_num(1.0) * (1, 1, 2.5)[stratum])[:, None, None]
    interval = interval * weights
    return gain, mean(misfit + interval), mean((beyond < 0).float())


def train(examples, steps, network=None, rate=1.0, after_step=None):
    torch.manual_seed(0)
    random, network = np.random.default_rng(steps), network or Network()
    matrices = [layer.weight for block in network.blocks for layer in (block.widen, block.narrow)]
    matrices.append(network.first.weight)
    others = [each for each in network.parameters() if all(each is not m for m in matrices)]
    optimisers = [Muon(matrices, 0.006 * rate), torch.optim.Adam(others, 0.001 * rate, (0.9, 0.98))]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda n: min((n + 1) / 50, 1 - n / steps))
        for each in optimisers
    ]
    choose, spread, score = map(torch.compile, (network, window_std, scores))
    for step in range(steps):
        batch = batch_of([examples[n] for n in random.choice(len(examples), BATCH)], random)
        picture, std = restore(choose, batch, spread)
        tensors = {name: batch[name] for name in ("scored", "stratum", "truth", "stationary")}
        gain, local, inside = score(picture, std, tensors)
        network.zero_grad()
        # Being worse than the stationary prior costs extra.
        (gain + 2 * (gain - math.log(1.05)).relu() + local).mean().backward()
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            for optimiser in optimisers:
                optimiser.step()
        for schedule in schedules:
            schedule.step()
        if after_step:
            after_step(step, network, [each.mean().item() for each in (gain, local, inside)])
    return network


class Muon(torch.optim.Optimizer):
    """Momentum, with each matrix's step made orthogonal. PyTorch's own is slow on a CPU."""

    def __init__(self, matrices, lr):
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self):
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 0.07)
            left, _, right = torch.linalg.svd(matrix.grad.lerp(momentum, 0.93), False)
            stretch = math.sqrt(max(1, matrix.shape[0] / matrix.shape[1]))
            matrix.mul_(1 - 0.02 * rate).sub_(left @ right, alpha=rate * stretch)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=EXAMPLES)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--output", default=WEIGHTS_FILE)
    parser.add_argument("--start", help="weights to go on from, at 0.6 of the usual rate")
    options = parser.parse_args()

    def show(step, _, figures):
        if step % 500 == 0:
            print(f"step {step}: {-10 * figures[0] / math.log(10):.2f} dB", flush=True)

    examples = [example(seed) for seed in range(options.examples)]
    network, rate = (Network().load(options.start), 0.6) if options.start else (None, 1.0)
    train(examples, options.steps, network, rate, show).save(options.output)


if __name__ == "__main__":
    main()
