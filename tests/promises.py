"""Lists what users may rely on, a line each, for comparison with what a release offered."""

import inspect
import warnings
from pathlib import Path

import click
import numpy as np
import yaml

import napari_oem as oem
from napari_oem.cli import commands

LISTS = Path(__file__).parent / "released"


def released(kind):
    """The lines of every release's list that begin with the word `kind`."""
    lines = [line for file in LISTS.glob("*.txt") for line in file.read_text("utf-8").splitlines()]
    found = {line for line in lines if line.startswith(f"{kind} ")}
    assert found
    return found


def names():
    for module in (oem, oem.simulation):
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {title}"
            if inspect.isclass(thing) and issubclass(thing, BaseException):
                yield from (f"name {title} is a {base.__name__}" for base in thing.__mro__[1:-2])
            elif callable(thing):
                yield from (f"name {line}" for line in _arguments(title, thing))
                if inspect.isclass(thing):
                    yield from (f"name {line}" for line in _members(title, thing))


def fields(folder):
    probe = oem.simulation.Probe((96, 96), pitch=5.0, seed=1)
    clip = probe.frame(oem.simulation.tissue((140, 140)), shift=np.arange(4)[:, None] * [1.3, 2.1])
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    cores, values = calibration.cores, calibration.sample(clip[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oem.OEMWarning)  # The chains are far too short.
        sampled = oem.deconvolve(values, cores, "mcmc", sweeps=30, seed=0)
    raw = oem.save_image(folder / "raw.tif", clip[0])
    results = {
        "Probe()": probe,
        "Camera()": oem.simulation.Camera(),
        "Coupling()": oem.Coupling(),
        "Prior()": oem.Prior(),
        "Restorer()": oem.Restorer(calibration, clip[0]),
        "calibrate()": calibration,
        "calibrate().report()": calibration.report(),
        "deconvolve(vb)": oem.deconvolve(values, cores, "vb"),
        "deconvolve(admm)": oem.deconvolve(values, cores, "admm"),
        "deconvolve(mcmc)": sampled,
        "interpolate()": oem.interpolate(values, cores, probe.shape),
        "restore(frame)": oem.restore(clip[0], calibration),
        "restore(stack)": oem.restore(clip, calibration),
        "restore_files()[0]": oem.restore_files(raw, calibration, folder / "out.tif")[0],
        "smooth()": oem.smooth(clip[0], probe.flat()),
        "fuse()": oem.fuse(clip, calibration),
        "mosaic()": oem.mosaic(clip, calibration),
    }
    for title, result in results.items():
        if not isinstance(result, str):
            yield from (f"field {line}" for line in _members(title, result))
        if title.startswith("deconvolve"):
            yield from (f"field {title}.history[{key!r}]" for key in result.history)


def flags():
    for name, command in commands.commands.items():
        required = sorted(parameter.opts[-1] for parameter in command.params if parameter.required)
        yield f"command {name} needs {' '.join(required)}"
        for option in command.params:
            if isinstance(option, click.Option):
                for flag in (*option.opts, *option.secondary_opts):
                    yield f"command {name} {flag}" + " VALUE" * (not option.is_flag) * option.nargs
                    choices = getattr(option.type, "choices", ())
                    yield from (f"command {name} {flag} {choice}" for choice in choices)


def contributions(manifest):
    offers = yaml.safe_load(manifest.read_text("utf-8"))["contributions"]
    yield from (f"plugin command {each['id']}" for each in offers["commands"])
    for each in offers["widgets"]:
        yield f"plugin widget {each['display_name']} is {each['command']}"
    yield from (f"plugin sample {each['key']}" for each in offers["sample_data"])
    for each in offers["readers"]:
        yield from (f"plugin reads {pattern}" for pattern in each["filename_patterns"])
    for each in offers["writers"]:
        yield from (f"plugin {each['command']} writes {end}" for end in each["filename_extensions"])


def features(widget_name, layers):
    for layer in layers:
        yield from (f"feature {widget_name}: {name}" for name in getattr(layer, "features", ()))


def _members(title, thing):
    for name in dir(thing):
        if not name.startswith("_"):
            yield f"{title}.{name}"
            if inspect.isroutine(inspect.getattr_static(thing, name, None)):
                member = getattr(thing, name)
                if inspect.isfunction(member) or inspect.ismethod(member):
                    yield from _arguments(f"{title}.{name}", member)


def _arguments(title, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    yield f"{title} needs ({', '.join(p.name for p in named if p.default is p.empty)})"
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        yield f"{title}(**)"
    for position, parameter in enumerate(named):
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{title}({parameter.name} at {position})"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            is_plain = isinstance(parameter.default, str | int | float | tuple | None)
            yield f"{title}({parameter.name}={repr(parameter.default) if is_plain else ''})"
