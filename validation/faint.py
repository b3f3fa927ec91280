"""Faint point sources, each in a box of five beams, fitted with imfit's arguments alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from cetasks import cefit
from cetasks.core.model.gaussians import Ellipse, pack, render

from .bench import Bench, share, table
from .synthetic import correlated_noise, write_map

BEAM, SIDES = Ellipse(5.5, 4, 20).covariance, (80, 80)
FIRST, LAST = 28, 51  # the box, in pixels
BOX = f"{FIRST},{FIRST},{LAST},{LAST}"
RUNAWAY = 5  # times the true flux


def draws(sigmas: float, seeds: range) -> Iterator[str]:
    """Maps of a source of one jansky. The noise's autocorrelation is the beam in half of them, as
    under natural weights, and in the others that of white noise smoothed by the beam."""
    for seed in seeds:
        rng = np.random.default_rng([int(sigmas), seed])
        source = render(pack(1.0, 39.5 + rng.uniform(-1, 1, 2), BEAM)[None], SIDES)
        noise = correlated_noise(SIDES, BEAM * (0.5, 1)[seed % 2], rng)
        yield write_map("faint.fits", source + noise / sigmas, BEAM)


def _imfit(image: str) -> Any:
    """Runs in the child."""
    import casatasks

    try:
        return casatasks.imfit(image, box=BOX)
    except RuntimeError:
        return None


def _outcome(result: Any) -> tuple[float, float, bool]:
    """The flux and its error, NaN without a fit, and whether the centre has left the box."""
    if not (result and result["converged"].all()):
        return np.nan, np.nan, False
    found = result["results"]["component0"]
    outside = (np.abs(found["pixelcoords"] - (FIRST + LAST) / 2) > (LAST - FIRST + 1) / 2).any()
    return found["flux"]["value"][0], found["flux"]["error"][0], outside


def _accuracy(fluxes: np.ndarray, errors: np.ndarray) -> list[Any]:
    given = np.isfinite(fluxes)
    fluxes, errors = fluxes[given], errors[given]
    bias = 100 * (np.median(fluxes) - 1)
    return [given.sum(), f"{bias:+.1f}", f"{fluxes.std() / np.median(errors):#.3g}"]


def faint(bench: Bench) -> str:
    rows = []
    for sigmas in 4, 5, 7, 10:
        ours, theirs, points, warned = [], [], [], []
        for image in draws(sigmas, range(bench.pick(500, 6))):
            result = cefit(image, box=BOX)
            ours.append(_outcome(result))
            theirs.append(_outcome(bench.worker.call(_imfit, image)))
            jet = result["ce"]["jet"]
            points.append(
                [jet[0][key] if jet else np.nan for key in ("point_flux", "point_flux_error")]
            )
            warned.append(bool(jet and result["ce"]["warnings"]))
        (flux, error, outside), (their_flux, their_error, their_outside) = np.transpose(
            [ours, theirs], (0, 2, 1)
        )
        silent, alone = (flux > RUNAWAY) & ~np.array(warned), outside > their_outside
        rows += [
            [sigmas, "`point_flux`", *_accuracy(*np.transpose(points)), "", "", "", ""],
            [
                "",
                "cefit's flux",
                *_accuracy(flux, error),
                f"{np.nanmax(flux):.3g}",
                f"{np.sum(flux > RUNAWAY)} ({silent.sum()})",
                f"{outside.sum():.0f} ({alone.sum()})",
                share(warned),
            ],
            [
                "",
                "imfit's flux",
                *_accuracy(their_flux, their_error),
                f"{np.nanmax(their_flux):.3g}",
                np.sum(their_flux > RUNAWAY),
                f"{their_outside.sum():.0f}",
                "",
            ],
        ]
    heading = ["peak / noise", "flux", "given", "median bias (%)", "scatter over error", "largest"]
    heading += ["over five times (unwarned)", "outside the box (cefit alone)", "warned"]
    return table(heading, rows)


EXPERIMENTS = [faint]
