"""The figure: amplitude and phase against baseline length, the components, and the residual."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, style
from matplotlib.figure import Figure

from cetasks.core.model.gaussians import Array, extents, render, shifted, window_between
from cetasks.measure.result import Measured
from cetasks.measure.visibility.curves import Curves
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs.drawing import MARK, outline
from cetasks.outputs.text import one_line
from cetasks.outputs.visibility.lightcurve import draw_bins

DATA_COLOUR = "#0072b2"
MARGIN = 1.5  # beams around the components
NARROWEST = 0.6  # a map's shorter side over its longer
MOST_LISTED = 6  # components whose index and polarisation are written on the map
MODEL_PIXELS = 400  # along the longer side, for smooth contours


def write_figure(
    result: VisibilityFit, curves: Curves, residual: Array, path: Path, file_format: str
) -> None:
    """Save the figure. `residual` is the dirty map [x, y] in Jy/beam."""
    with style.context(["default", {"font.size": 9, "pdf.fonttype": 42}]):
        draw(result, curves, residual).savefig(path, format=file_format, dpi=150)


def draw(result: VisibilityFit, curves: Curves, residual: Array) -> Figure:
    image, quality = result.mapped.image, result.quality
    low, high = _corners(result)
    height = min(max(4.6 * (high - low)[1] / (high - low)[0], 3), 6) + 1
    heights = [3.4, height] + [3.0] * bool(result.bins)
    figure = Figure((11, sum(heights)), layout="constrained")
    rows: Any = figure.subfigures(len(heights), 1, height_ratios=heights)
    if result.bins:
        draw_bins(rows[2], result)
    _against_length(rows[0].subplots(1, 2), result, curves)
    maps = rows[1].subplots(1, 2, sharex=True, sharey=True)
    _components(maps[0], result, low, high)
    _residual(maps[1], result, residual, low, high)
    unit = image.length_unit[0]
    east, north = _offsets(result, *np.array([low, high]).T)
    for axes in maps:
        axes.set(aspect="equal", xlim=east, ylim=north, xlabel=f"East of the phase centre ({unit})")
    maps[0].set_ylabel(f"North ({unit})")
    title = [one_line(image.source or Path(image.path).name).replace("$", r"\$"), image.date[:10]]
    title += [f"{(result.plane.frequency or 0) / 1e9:.4g} GHz", rf"$\chi^2_r$ = {quality.chi2:.4g}"]
    if quality.gain_error:
        title[-1] += f", {quality.chi2_with_gains:.4g} with {quality.gain_error:.1%} gains"
    figure.suptitle("   ".join(filter(None, title)), fontsize=11)
    return figure


def _against_length(panels: Any, result: VisibilityFit, curves: Curves) -> None:
    power = int(np.clip(math.log10(curves.lengths.max()) // 3, 0, 3))
    lengths, label = curves.lengths / 1000**power, ["", "k", "M", "G"][power]
    size = float(np.clip(100 / math.sqrt(len(lengths)), 1, 5))
    both = np.array([curves.data, curves.model])
    for axes, (data, model) in zip(panels, (np.abs(both), np.angle(both, deg=True)), strict=True):
        dots = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": True}
        axes.plot(lengths, data, color=DATA_COLOUR, ms=size, label="data", **dots)
        axes.plot(lengths, model, color=MARK, ms=size / 2, label="model", **dots)
        axes.set(xlabel=rf"Baseline length ({label}$\lambda$)", xlim=(0, None))
    unit, scale = result.mapped.image.length_unit
    east, north = scale * curves.origin
    about = f" about ({east:.4g}, {north:.4g}) {unit}" if curves.origin.any() else ""
    averaged = "Averaged over scans" + ", after the gains" * bool(result.quality.gain_error)
    panels[0].set(ylabel="Amplitude (Jy)", ylim=(0, None), title=averaged)
    panels[1].set(ylabel="Phase (deg)", title=f"Phase{about}")
    panels[0].legend(edgecolor="none", markerscale=6 / size, loc="lower left")


def _corners(result: VisibilityFit) -> tuple[Array, Array]:
    """The lower and upper corner of the part of the map that is shown, in its pixels."""
    assert result.plane.beam is not None
    margin = MARGIN * result.plane.beam.major / result.mapped.image.pixel_size
    lows, highs = extents(result.plane.gaussians, 2)
    low, high = lows.min(axis=0) - margin, highs.max(axis=0) + margin
    missing = np.maximum(NARROWEST * (high - low).max() - (high - low), 0) / 2
    return low - missing, high + missing


def _offsets(result: VisibilityFit, x: Any, y: Any) -> tuple[Array, Array]:
    image = result.mapped.image
    steps, (x0, y0) = image.increments * image.length_unit[1], image.reference_pixel
    return (x - x0) * steps[0], (y - y0) * steps[1]


def _components(axes: Any, result: VisibilityFit, low: Array, high: Array) -> None:
    plane, scale = result.plane, result.mapped.image.length_unit[1]
    step = min((high - low).max() / MODEL_PIXELS, 2.0)
    sides = tuple(np.ceil((high - low) / step).astype(int))
    model = render(shifted(plane.gaussians, -low) / step ** np.array([0, 1, 1, 2, 2, 2]), sides)
    floor = max(3 * plane.noise, 1e-5 * model.max(), 1e-30)
    if model.max() > floor:
        levels = floor * 2.0 ** np.arange(math.ceil(math.log2(model.max() / floor)))
        x, y = (start + step * np.arange(side) for start, side in zip(low, sides, strict=True))
        axes.contour(*_offsets(result, x, y), model.T, levels, colors="0.65", linewidths=0.5)
    axes.set_title(f"Model; contours double from {floor:.2g} Jy/beam")
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    centres = scale * result.offsets
    across = np.linalg.svd(centres - centres.mean(axis=0))[2][-1]
    ranks = np.argsort(np.argsort(centres @ [across[1], -across[0]]))
    for number, (centre, component) in enumerate(zip(centres, plane.components, strict=True)):
        size = component.intrinsic.scaled(scale)
        axes.add_patch(outline(centre, size, fill=False, color=MARK, linewidth=1.2, zorder=3))
        axes.plot(*centre, "+", color=MARK, markersize=4)
        # Neighbours along the jet get their numbers on alternate sides, and at two distances.
        away = (-1) ** ranks[number] * (16 + 14 * (ranks[number] // 2 % 2)) * across * [-1, 1]
        text = {"ha": "center", "va": "center", "weight": "bold", "path_effects": halo}
        line = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.5, "shrinkB": 1}
        axes.annotate(
            str(number), centre, away, textcoords="offset points", arrowprops=line, **text
        )
    if lines := [_colour_text(n, own) for n, own in enumerate(result.colours[:MOST_LISTED]) if own]:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        axes.text(0.02, 0.98, "\n".join(lines), va="top", transform=axes.transAxes, bbox=box)
    assert plane.beam is not None
    beam = plane.beam.scaled(scale)
    corner = np.array(_offsets(result, *low)) + 1.7 * np.sqrt(beam.covariance.diagonal()) * [-1, 1]
    axes.add_patch(outline(corner, beam, facecolor="0.7", edgecolor="black", zorder=3))


def _colour_text(number: int, colours: dict[str, Measured]) -> str:
    forms = {
        "index": r"$\alpha$ = {:.2f}",
        "pol_fraction": "p = {:.1%}",
        "pol_angle": r"$\chi$ = {:.0f}°",
    }
    forms |= {"v": "V = {:.2g} Jy"}
    shown = (form.format(colours[name].value) for name, form in forms.items() if name in colours)
    return f"{number}: {', '.join(shown)}"


def _residual(axes: Any, result: VisibilityFit, pixels: Array, low: Array, high: Array) -> None:
    xs, ys = window_between(low - 1, high + 1, pixels.shape)
    noise = result.plane.noise
    sigmas = pixels[xs, ys] / noise
    reach = max(float(np.abs(sigmas).max()), 3)
    east, north = _offsets(
        result, np.array([xs.start, xs.stop]) - 0.5, np.array([ys.start, ys.stop]) - 0.5
    )
    shown = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "interpolation": "bicubic"}
    picture = axes.imshow(sigmas.T, origin="lower", extent=(*east, *north), **shown)
    label = f"residual / noise ({noise:.2g} Jy/beam)"
    axes.figure.colorbar(picture, cax=axes.inset_axes([1.03, 0, 0.03, 1]), label=label)
    axes.set_title("Dirty map of the residual")
