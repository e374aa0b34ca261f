"""The package's network and blending, in PyTorch. Arrays are (examples, rows, columns, planes)."""

import numpy as np
import torch
from gradients import USED, Windows
from torch import nn
from torch.nn import functional

from napari_oem.interpolation.adaptive import evidence, network, windows
from napari_oem.interpolation.adaptive.grid import SAMPLES
from napari_oem.interpolation.adaptive.network import FEATURES
from napari_oem.interpolation.adaptive.windows import SIDE, TERMS

_STEPS = torch.arange(SIDE) - SIDE // 2
_DOWN, _ACROSS = (0.5 / SAMPLES * torch.cartesian_prod(_STEPS, _STEPS)).T
_QUADRATIC = torch.stack([_DOWN**0, _DOWN, _ACROSS, _DOWN**2, _DOWN * _ACROSS, _ACROSS**2])
_SHARES = ((1 - 2 * _DOWN.abs()) * (1 - 2 * _ACROSS.abs())).float()


class Block(nn.Module):
    def __init__(self, dilation):
        super().__init__()
        self.filter = nn.Conv2d(FEATURES, FEATURES, 3, 1, dilation, dilation, FEATURES, bias=False)
        self.widen, self.narrow = nn.Linear(FEATURES, 2 * FEATURES), nn.Linear(FEATURES, FEATURES)
        self.filter.weight.data[:, :, 1, 1] += 0.5

    def forward(self, features):
        filtered = self.filter(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        filtered = filtered * torch.rsqrt(filtered.square().mean(-1, keepdim=True) + 0.25)
        gate, value = self.widen(filtered).chunk(2, -1)
        return self.narrow(gate.relu() * value)


def context():
    layers = nn.Sequential(nn.Linear(FEATURES, FEATURES), nn.Tanh(), nn.Linear(FEATURES, FEATURES))
    layers[-1].weight.data *= 0.1
    return layers


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Linear(network.INPUTS, FEATURES)
        self.blocks = nn.ModuleList(map(Block, network.DILATIONS))
        self.contexts = nn.ModuleDict({str(each): context() for each in network.CONTEXT_BLOCKS})
        self.last = nn.Linear(FEATURES, windows.CHOICES)
        # Training starts from one sensible stationary process.
        self.last.weight.data *= 0.05
        start = self.last.bias.data.zero_()
        functions = start[: windows.FUNCTIONS * TERMS].view(-1, TERMS)
        functions[windows.U_DOWN, 1] = functions[windows.U_ACROSS, 2] = 0.9
        functions[windows.V_DOWN, 1] = functions[windows.V_ACROSS, 2] = 2.5
        functions[windows.AMPLITUDE, 0], functions[windows.MEAN, -1] = 1.0, 0.2
        start[[windows.B, windows.NUGGET, windows.UNSMOOTHING]] = torch.tensor([0.25, 0.8, 0.7])
        start[[windows.SPREAD, windows.AT_CORES, windows.OF_NOISE]] = torch.tensor([-0.5, 0.2, 0.3])

    def forward(self, inputs, in_use):
        features = self.first(inputs) * in_use
        for number, block in enumerate(self.blocks):
            change = block(features)
            if number in network.CONTEXT_BLOCKS:
                summary = torch.log(features.square().sum((1, 2)) / in_use.sum((1, 2)) + 0.01)
                change = change + self.contexts[str(number)](summary)[:, None, None]
            features = (features + change) * in_use
        return self.last(features)

    @torch.no_grad()
    def load(self, path):
        def fill(modules, layers):
            for module, layer in zip(modules, torch.from_numpy(layers), strict=True):
                module.weight.copy_(layer[:-1].T)
                module.bias.copy_(layer[-1])

        with np.load(path) as stored:
            fill([self.first], stored["first"][None])
            for block, weights in zip(self.blocks, stored["filter"], strict=True):
                block.filter.weight.copy_(torch.from_numpy(weights)[:, None])
            fill([each.widen for each in self.blocks], stored["widen"])
            fill([each.narrow for each in self.blocks], stored["narrow"])
            for each, layers in zip(self.contexts.values(), stored["context"], strict=True):
                fill(each[::2], layers)
            fill([self.last], stored["last"][None])
        return self

    def save(self, path):
        def layers(*modules):
            stacked = [torch.vstack([each.weight.T, each.bias]) for each in modules]
            return torch.stack(stacked).detach().numpy()

        np.savez(
            path,
            first=layers(self.first)[0],
            filter=torch.stack([each.filter.weight[:, 0] for each in self.blocks]).detach().numpy(),
            widen=layers(*(each.widen for each in self.blocks)),
            narrow=layers(*(each.narrow for each in self.blocks)),
            context=np.stack([layers(*each[::2]) for each in self.contexts.values()]),
            last=layers(self.last)[0],
        )


def about_cells(samples, side):
    """The `side` × `side` samples about each cell, from (examples, 3 rows, 3 columns)."""
    padded = functional.pad(samples, [(side - SAMPLES) // 2] * 4)
    return padded.unfold(1, side, SAMPLES).unfold(2, side, SAMPLES).flatten(3)


def inputs_of(batch):
    """The first layer's inputs, and the windows' stationary term."""
    cells = batch["cells"]
    level, gain = cells[..., [evidence.LEVEL]], 1 / cells[..., [evidence.CONTRAST]]
    inputs = [
        (about_cells(batch["stationary"], network.STATIONARY_SIDE) - level) * gain,
        about_cells(batch["surprise"], network.SURPRISE_SIDE) * gain,
        3 - 4 / (1 + about_cells(batch["variance"], SAMPLES)),
        cells[..., evidence.FIRST_HINT :],
    ]
    term = (about_cells(batch["stationary"], SIDE) - level) * gain
    return torch.cat(inputs, -1), term.clamp(-windows.LARGEST_TERM, windows.LARGEST_TERM)


def window_choices(choices, cells):
    steps = cells[..., evidence.NEAR_STEP : evidence.FAR_STEP + 1]
    shift = (choices[..., windows.TO_NEAR : windows.TO_FAR + 1] * steps).sum(-1, keepdim=True)
    return choices[..., :USED] + shift * (torch.arange(USED) == TERMS * windows.MEAN)


def window_std(choices, term, variance, cells):
    spread = choices[..., windows.SPREAD : windows.SPREAD + TERMS]
    spread = spread[..., :-1] @ _QUADRATIC + spread[..., -1:] * term
    spread = (spread + torch.sqrt(1 + spread**2)) ** 2 * cells[..., evidence.CONTRAST, None]
    between = 1 - 1 / (1 + variance) + choices[..., windows.AT_CORES, None] ** 2
    noise = choices[..., windows.OF_NOISE, None] * cells[..., evidence.NOISE, None]
    return torch.sqrt(spread**2 * between + noise**2 + 1e-12)


def blended(values):
    size = [SAMPLES * side for side in values.shape[1:3]]
    stacked = (values * _SHARES).flatten(1, 2).transpose(1, 2)
    return functional.fold(stacked, size, SIDE, padding=1, stride=SAMPLES)[:, 0]


def restore(choose, batch, spread=window_std):
    """The picture and its standard deviation, on the samples."""
    cells, (inputs, term) = batch["cells"], inputs_of(batch)
    choices = choose(inputs, batch["in_use"])
    count, rows, columns = choices.shape[:3]
    planes = window_choices(choices, cells).flatten(0, 1).transpose(1, 2)
    planes = functional.pad(planes, [0, batch["windows"][0].shape[2] - columns])
    means = Windows.apply(planes, batch["spans"], batch["windows"])[..., :columns]
    means = means.transpose(1, 2).unflatten(0, (count, rows))
    means = cells[..., [evidence.LEVEL]] + cells[..., [evidence.CONTRAST]] * means
    std = spread(choices, term, about_cells(batch["variance"], SIDE), cells)
    return blended(means), blended(std)
