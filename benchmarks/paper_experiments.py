"""The paper's synthetic and robustness experiments, as plots and a table.

    python benchmarks/paper_experiments.py            # rewrites docs/images and docs/figures.md
    python benchmarks/paper_experiments.py --quick    # VB on two pictures; prints only

Each method is given only the values, the cores and the coupling.
"""

import argparse
import itertools
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, optimize
from skimage import color, data, transform, util

import napari_oem as oem
from napari_oem.defaults import METHODS
from napari_oem.model.covariance import Field
from napari_oem.model.geometry import pitch_of
from napari_oem.model.observations import observe
from napari_oem.model.system import System

DOCS = Path(__file__).resolve().parents[1] / "docs"
SIZE = 512
CORES = oem.simulation.Probe((SIZE, SIZE), pitch=8.0, seed=1).cores
PICTURES = ("camera", "astronaut", "moon", "brick", "immunohistochemistry")
WIDTHS = (1, 5, 10, 15, 20, 40)  # σ_H², in px².
NOISES = (1, 4, 7, 10)  # σ_N². The inner two are run at SWEPT_WIDTH alone.
SWEPT_WIDTH = 20
TRUE_WIDTH, ASSUMED_WIDTHS, ROBUSTNESS_NOISE = 10, (6, 8, 10, 12, 14), 10


def truth_of(name, blur):
    picture = util.img_as_float(getattr(data, name)())
    picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
    picture = ndimage.gaussian_filter(transform.resize(picture, (SIZE, SIZE)), blur)
    return 255 * picture[tuple(np.rint(CORES).astype(int).T)]


def gaussian_coupling(width, normalise):
    return oem.Coupling(alpha=np.sqrt(2 * width), beta=2, units="px", normalise=normalise)


def rmse(estimate, truth):
    return float(np.sqrt(np.mean((estimate - truth) ** 2)))


def measure(truth, coupling, noise):
    """The paper's data: dense coupling with no tail cut, plus white noise."""
    distances = np.linalg.norm(CORES[:, None] - CORES, axis=2)
    leak = np.exp(-((distances / coupling.alpha) ** 2))
    gains = leak.sum(axis=1)
    rng = np.random.default_rng([noise, round(100 * coupling.alpha)])
    scale = gains if coupling.normalise else 1.0
    values = leak @ truth / scale + rng.normal(0, np.sqrt(noise), len(truth))
    return values, values * scale / gains


def best_rmse(values, truth, coupling, fit):
    """The least error of the regularised solution over all λ, chosen by looking at the truth."""
    field = Field(fit.prior.length, fit.prior.kappa, 1.0, fit.prior.mean)
    observations = observe(values, CORES, pitch_of(CORES), coupling, noise_std=1.0)
    system, estimate = System(observations, field), fit.intensity.copy()

    def error(log_factor):
        precisions = system.precisions(fit.noise_std**2, fit.prior.variance / np.exp(log_factor))
        side = (precisions * system.targets) @ system.matrix
        system.solver(precisions).solve(side, estimate, 1e-3)
        return min(rmse(estimate, truth), rmse(np.maximum(estimate, 0), truth))

    return optimize.minimize_scalar(error, bounds=(-7, 7), options={"xatol": 0.1}).fun


def run_case(case):
    """One row of results: the data's settings, then each method's error."""
    name, width, assumed, noise, normalise, methods, blur = case
    truth = truth_of(name, blur)
    values, gain_corrected = measure(truth, gaussian_coupling(width, normalise), noise)
    coupling = gaussian_coupling(assumed, normalise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oem.OEMWarning)  # Counted below.
        fits = {each: oem.deconvolve(values, CORES, each, coupling, seed=0) for each in methods}
    return {
        "picture": name,
        "width": width,
        "assumed": assumed,
        "noise": noise,
        "normalise": normalise,
        "before": rmse(values, truth),
        "gain corrected": rmse(gain_corrected, truth),
        "best": best_rmse(values, truth, coupling, fits["vb"]) if width == assumed else np.nan,
        **{method: rmse(fit.intensity, truth) for method, fit in fits.items()},
        **{f"{method} converged": fit.converged for method, fit in fits.items()},
    }


def where(rows, **wanted):
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def mean(rows, column):
    return np.mean([row[column] for row in rows])


def table(rows, methods):
    head = ["Rows of H", "σ_H²", "Before", "Gain corrected", "Best λ", *map(str.upper, methods)]
    lines = [head, ["---"] * len(head)]
    for normalise, width in itertools.product((True, False), WIDTHS):
        every = where(rows, normalise=normalise, width=width)
        some = [row for row in every if row["noise"] in (NOISES[0], NOISES[-1])]
        line = ["normalised" if normalise else "as printed", str(width)]
        line += [f"{mean(some, column):.1f}" for column in ("before", "gain corrected", "best")]
        for method in methods:
            worst = max(row[method] / row["best"] for row in every)
            line.append(f"{mean(some, method):.1f} ({worst:.2f})")
        lines.append(line)
    unconverged = ", ".join(
        f"{method.upper()} {sum(not row[f'{method} converged'] for row in rows)}"
        for method in methods
    )
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{text}\n\nRuns that warned of not converging, out of {len(rows)} each: {unconverged}."


def plot(synthetic, robustness):
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    for panels, normalise in zip(figure.subplots(2, 3), (True, False), strict=True):
        views = (
            (synthetic, "width", WIDTHS, {"noise": 10}, "σ_H², at noise variance 10"),
            (synthetic, "noise", NOISES, {"width": SWEPT_WIDTH}, "noise variance, at σ_H² = 20"),
            (robustness, "assumed", ASSUMED_WIDTHS, {}, "σ_H² assumed, when it is 10"),
        )
        for panel, (rows, key, steps, fixed, label) in zip(panels, views, strict=True):
            groups = [where(rows, normalise=normalise, **fixed, **{key: step}) for step in steps]
            styles = {"before": "k:", "gain corrected": "k--", "best": "k-"}
            styles |= dict(zip(METHODS, ("C0o", "C1+", "C2x"), strict=True))
            for column, style in styles.items():
                errors = [mean(group, column) for group in groups]
                panel.semilogy(steps, errors, style, label=column, linewidth=1, fillstyle="none")
            title = "rows normalised" if normalise else "H as printed"
            panel.set(xlabel=label, ylabel="RMSE (grey levels)", title=title)
    figure.axes[0].legend(fontsize="small")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="VB only; write nothing")
    parser.add_argument("--pictures", nargs="+", help="names in skimage.data; write nothing")
    parser.add_argument("--blur", type=float, default=0.0, help="of the pictures, in px")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    methods = ("vb",) if options.quick else METHODS
    pictures = options.pictures or (PICTURES[:2] if options.quick else PICTURES)
    synthetic = [
        (name, width, width, noise, normalise, methods, options.blur)
        for name, width, noise, normalise in itertools.product(pictures, WIDTHS, NOISES, (1, 0))
        if noise in (NOISES[0], NOISES[-1]) or width == SWEPT_WIDTH
    ]
    robustness = [
        (name, TRUE_WIDTH, assumed, ROBUSTNESS_NOISE, normalise, methods, options.blur)
        for name, assumed, normalise in itertools.product(pictures, ASSUMED_WIDTHS, (1, 0))
    ]
    with ProcessPoolExecutor(options.workers) as pool:
        synthetic = list(pool.map(run_case, synthetic))
        results = table(synthetic, methods)
        print(results)
        for row in synthetic:
            if max(row[method] for method in methods) > 1.1 * row["best"]:
                print("Over 1.1 times the best:", row)
        if options.quick or options.pictures or options.blur:
            return
        robustness = list(pool.map(run_case, robustness))
    plot(synthetic, robustness).savefig(DOCS / "images" / "paper_experiments.png", dpi=90)
    page = DOCS / "figures.md"
    marked = r"(?s)(?<=<!-- table -->\n).*(?=\n<!-- end of table -->)"
    page.write_text(re.sub(marked, results, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
