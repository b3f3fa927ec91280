"""A row for each source: its light curve or spectrum, beside its data and residual."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, transforms
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from cetasks.core.image.photometry.field import Cutout
from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.measure.flux.result import Photometry
from cetasks.measure.flux.sources import SAME_BAND, band_labels
from cetasks.outputs.drawing import STYLE, outline, plain

ROWS_ON_A_PAGE = 5
MOST_LABELS = 8  # curves in a legend
MOST_MARKED = 60  # points in a curve; more make a line in a band of errors


def write_figure(
    found: Photometry,
    cutouts: Mapping[int, tuple[int, Cutout]],
    targets: Sequence[int],
    path: Path,
    kind: str,
    progress: Callable[[int], object],
) -> None:
    """Draw the `targets`. `cutouts` has each one's clearest plane, by its index, and its pixels."""
    curves = _curves(found)
    with matplotlib.style.context(STYLE):
        if kind != ".pdf":
            _page(found, cutouts, targets, curves).savefig(path, format=kind[1:], dpi=110)
            progress(len(targets))
            return
        with PdfPages(path) as pages:
            for start in range(0, len(targets), ROWS_ON_A_PAGE):
                some = targets[start : start + ROWS_ON_A_PAGE]
                pages.savefig(_page(found, cutouts, some, curves))
                progress(len(some))


def _curves(found: Photometry) -> tuple[str, Array, dict[str, Array]]:
    """The horizontal axis's label, each plane's place along it, and each curve's planes by label.

    The axis is time if there are more dates than bands, and otherwise the spectrum.
    """
    planes, bands = found.planes, band_labels(found.planes)
    mjd, hertz, velocity, channel = np.array([p[2:6] for p in planes], float).T
    dates = [plane.date[:16] or "no date" for plane in planes]
    series = [""] * len(planes)
    if len({plane.date for plane in planes}) > bands.max() + 1 and np.isfinite(mjd).all():
        start = int(mjd.min()) if np.ptp(mjd) < 10 else 0
        label, x = "MJD" + f" - {start}" * bool(start), mjd - start
        centres = np.bincount(bands, hertz) / np.bincount(bands) / 1e9
        series = [f"{centres[band]:.7g} GHz" * bool(bands.max()) for band in bands]
    elif not bands.max():
        label, x = "image", np.unique([plane.file for plane in planes], return_inverse=True)[1]
    else:
        series = dates if len(set(dates)) > 1 else series
        is_line = np.isfinite(velocity).all() and not np.ptp(hertz) > SAME_BAND * hertz.min()
        label, x = ("velocity (km/s)", velocity) if is_line else ("frequency (GHz)", hertz / 1e9)
        label, x = (label, x) if np.isfinite(x).all() else ("channel", channel)
    several = len({plane.stokes for plane in planes}) > 1
    keys = np.array(
        [f"{p.stokes * several} {s}".strip() for p, s in zip(planes, series, strict=True)]
    )
    order = np.argsort(x, kind="stable")
    return label, x, {key: order[keys[order] == key] for key in dict.fromkeys(keys.tolist())}


def _page(
    found: Photometry,
    cutouts: Mapping[int, tuple[int, Cutout]],
    targets: Sequence[int],
    curves: tuple[str, Array, dict[str, Array]],
) -> Figure:
    height = 2.3 * len(targets)
    figure = Figure(figsize=(10, height))
    for row, target in enumerate(targets):  # placed by hand: a layout engine triples the time
        bottom, tall = 1 - (2.3 * row + 1.85) / height, 1.55 / height
        lefts, widths = (0.075, 0.615, 0.78), (0.47, 0.155, 0.155)
        curve, *maps = (
            figure.add_axes((x, bottom, w, tall)) for x, w in zip(lefts, widths, strict=True)
        )
        _draw_curves(curve, found, target, *curves)
        if target in cutouts:
            _draw_maps(maps, found, target, *cutouts[target])
        else:
            for axes in maps:
                axes.set_axis_off()
    return figure


def _prefix(largest: float) -> tuple[str, float]:
    return ("", 1) if largest >= 1 else ("m", 1e3) if largest >= 1e-3 else ("\u00b5", 1e6)


def _draw_curves(
    axes: Any, found: Photometry, target: int, label: str, x: Array, curves: dict[str, Array]
) -> None:
    flux, error = found.fluxes.flux[:, target], found.fluxes.error[:, target]
    error = np.hypot(error, found.fluxes.shared[:, target])
    detected, limits = found.detected[:, target], found.limits[:, target]
    prefix, scale = _prefix(np.fmax.reduce(np.abs(flux), initial=0))
    for number, (key, planes) in enumerate(curves.items()):
        many = len(curves) > MOST_LABELS
        colour = colormaps["viridis"](number / len(curves)) if many else f"C{number}"
        at, value, spread = x[planes], scale * flux[planes], scale * error[planes]
        if len(planes) > MOST_MARKED:
            axes.fill_between(at, value - spread, value + spread, color=colour, alpha=0.3, lw=0)
            axes.plot(at, value, color=colour, lw=0.8, label=key)
            continue
        seen = detected[planes]
        axes.errorbar(at[seen], value[seen], spread[seen], fmt="o", ms=4, color=colour, label=key)
        faint = {"color": colour, "alpha": 0.45, "mfc": "white", "ms": 3, "lw": 0.8}
        axes.errorbar(at[~seen], value[~seen], spread[~seen], fmt="o", **faint)
        if found.planes[planes[0]].is_total:
            axes.plot(at, scale * limits[planes], "v", ms=4, color=colour, mfc="none")
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6)
    axes.set(xlabel=label, ylabel=f"flux ({prefix}{found.unit})")
    title = plain(found.names[target]) + " (not measured)" * bool(np.isnan(flux).all())
    axes.set_title(title, loc="left", weight="bold", size=10)
    if 1 < len(curves) <= MOST_LABELS:
        axes.legend(fontsize=7, ncol=4, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97))


def _draw_maps(
    panels: list[Any], found: Photometry, target: int, index: int, cutout: Cutout
) -> None:
    """In units of the noise, on the sky with east to the left."""
    plane, (nx, ny) = found.planes[index], cutout.data.shape
    reach = cutout.radius
    unit, scale = ("mas", 1e3) if reach < 0.2 else ("arcsec", 1.0)
    matrix = np.eye(3)
    matrix[:2, :2] = scale * cutout.to_sky
    matrix[:2, 2] = -matrix[:2, :2] @ cutout.centre
    top = max(np.nanmax(np.abs(cutout.data)), 5)
    left = max(np.nanmax(np.abs(cutout.residual)), 5)
    where = plane.date[:10] or os.path.basename(plane.file)[-20:]
    where += f", channel {plane.channel}" * any(other.channel for other in found.planes)
    titles = f"{plain(where)}\ndata, \u00b1{top:.0f} \u03c3", f"residual, \u00b1{left:.0f} \u03c3"
    for axes, pixels, limit, title in zip(
        panels, (cutout.data, cutout.residual), (top, left), titles, strict=True
    ):
        axes.imshow(
            pixels.T,
            colormaps["RdBu_r"].with_extremes(bad="0.8"),
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=(-0.5, nx - 0.5, -0.5, ny - 0.5),
            interpolation="nearest",
            transform=transforms.Affine2D(matrix) + axes.transData,
        )
        size = Ellipse.from_covariance(cutout.seen).scaled(scale)
        axes.add_patch(outline(np.zeros(2), size, fill=False, color="k", lw=0.8))
        axes.plot(*(scale * cutout.others.T), "+", color="k", ms=4, mew=0.6)
        axes.set(xlim=(scale * reach, -scale * reach), ylim=(-scale * reach, scale * reach))
        axes.set_title(title, size=7, pad=2)
        axes.set_xlabel(f"east ({unit})", size=7, labelpad=1)
        axes.tick_params(labelsize=7)
        axes.locator_params(nbins=4, prune="both")
    panels[1].set_yticks([])
