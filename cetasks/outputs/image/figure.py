"""cefit's diagnostic figure.

The top row shows the data, the model and the residual of the brightest channel. Below it, if the
search kept them, are the scan over the number of components and the objective's history.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cetasks.core.image.noise.thermal import robust_deviation
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    VARIANCES,
    Array,
    Ellipse,
    Window,
    covariances,
    extents,
    render,
    shifted,
    transform,
    window_between,
)
from cetasks.core.model.sky import HELIOPROJECTIVE
from cetasks.measure.result import Fit, PlaneFit
from cetasks.outputs.drawing import MARK, STYLE, number_components, outline
from cetasks.outputs.frames import EQUATORIAL
from cetasks.outputs.text import one_line

MOST_PIXELS = 500  # along a panel's side, about what 150 dpi can show; larger maps are thinned
CONTOUR_SIGMAS = 5  # residuals are outlined from here, the usual threshold of a detection


def write_figure(fit: Fit, pixels: Array, selected: Window, path: Path, file_format: str) -> None:
    """Save the figure of `draw` as "png", "pdf" or "svg".

    It uses no pyplot, so it needs no display and changes no global state.
    """
    with style.context(STYLE):
        draw(fit, pixels, selected).savefig(path, format=file_format, dpi=150)


def draw(fit: Fit, pixels: Array, selected: Window) -> Figure:
    """The figure of `fit`.

    `pixels` is the whole plane of the brightest channel, shape (nx, ny) in the image's unit, and
    `selected` the window of it that was fitted.
    """
    plane = fit.brightest_plane
    view = _MapPanels(fit, plane, pixels, selected)
    extras = [_scan] * bool(plane.record.scan)
    extras += [_history] * bool(plane.record.history or plane.record.classic)
    height = min(max(3.8 * view.aspect, 1.8), 6.5) + 1.5
    figure = Figure((13, height + 2.4 * bool(extras)), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.08)  # type: ignore[union-attr, call-arg]
    rows: Any = figure.subfigures(2, 1, height_ratios=[height, 2.4]) if extras else [figure]
    view.draw(rows[0])
    if extras:
        for panel, axes in zip(
            extras, rows[1].subplots(1, len(extras), squeeze=False)[0], strict=True
        ):
            panel(axes, plane, fit.image.brightness.image_unit)
    title = [one_line(fit.image.source or Path(fit.image.path).name), fit.image.date[:10]]
    title += [f"{plane.frequency / 1e9:.4g} GHz"] if plane.frequency else []
    title += [f"channel {plane.channel}"] if len(fit.planes) > 1 else []
    figure.suptitle("   ".join(filter(None, title)).replace("$", r"\$"), fontsize=11)
    return figure


class _MapPanels:
    """The three maps, cropped to the emission, in offsets east and north of the highest peak."""

    def __init__(self, fit: Fit, plane: PlaneFit, pixels: Array, selected: Window) -> None:
        self._fit, self._plane = fit, plane
        gaussians = plane.gaussians
        core = plane.components[int(np.abs(gaussians[:, PEAK]).argmax())]
        stride = 1 + max(pixels.shape) // 512
        self._noise = robust_deviation(pixels[::stride, ::stride]) or plane.noise
        self._noise = max(min(self._noise, plane.noise), 1e-5 * abs(core.peak.value), 1e-30)
        low, high = (np.vstack([ends, plane.emission_left]) for ends in extents(gaussians, 2))
        margin = 5 * np.sqrt(gaussians[:, VARIANCES]).min(axis=0).max()
        first = np.array([side.start for side in selected]) - margin
        last = np.array([side.stop for side in selected]) + margin
        low, high = np.clip([low.min(0) - margin, high.max(0) + margin], first, last)
        missing = np.maximum((high - low).max() * 0.6 - (high - low), 4) / 2
        xs, ys = window_between(low - missing, high + missing, pixels.shape)
        step = math.ceil(max(xs.stop - xs.start, ys.stop - ys.start) / MOST_PIXELS)
        self._data = pixels[xs, ys][::step, ::step].astype(float)
        self._relative: Array | float = 1.0
        if plane.noise_map is not None:
            local = plane.noise_map.over(
                np.s_[xs.start : xs.stop : step, ys.start : ys.stop : step]
            )
            self._noise = float(np.median(local))
            self._relative = local / self._noise
        thinned = shifted(gaussians, [-xs.start, -ys.start]) / step ** np.array([0, 1, 1, 2, 2, 2])
        self._model = render(thinned, self._data.shape, plane.offset.value)
        self._unit, self._scale = fit.image.length_unit
        self._to_sky, self._origin = core.to_sky * self._scale, core.gaussian[CENTRE]
        grid = np.moveaxis(np.mgrid[xs.start : xs.stop : step, ys.start : ys.stop : step], 0, -1)
        self._east, self._north = np.moveaxis((grid - self._origin) @ self._to_sky.T, -1, 0)
        edges = np.moveaxis(np.indices([side + 1 for side in self._data.shape]), 0, -1) - 0.5
        edges = (grid[0, 0] + step * edges - self._origin) @ self._to_sky.T
        self._edges = np.moveaxis(edges, -1, 0)
        self.aspect = float(np.ptp(self._north) / np.ptp(self._east))

    def draw(self, canvas: Any) -> None:
        """Draw data, model and residual side by side on `canvas`, a figure or subfigure."""
        data, model, residual = canvas.subplots(1, 3, sharex=True, sharey=True)
        unit = one_line(self._fit.image.brightness.image_unit).replace("$", "")
        top = max(float(np.nanmax(np.abs(self._data))), 8 * self._noise)
        floor = 3 * self._noise
        levels = floor * 2.0 ** np.arange(math.ceil(math.log2(top / floor)))
        norm = SymLogNorm(floor, vmin=0, vmax=top, base=10)
        for axes, values, name in (data, self._data, "Data"), (model, self._model, "Model"):
            mesh = self._mesh(axes, np.abs(values), cmap="Blues", norm=norm, alpha=0.75)
            signed = [
                level
                for level in (*-levels[::-1], *levels)
                if np.nanmin(values) < level < np.nanmax(values)
            ]
            if signed and axes is data:
                axes.contour(self._east, self._north, values, signed, colors="0.15", linewidths=0.5)
            axes.set_title(name)
        label = f"|brightness| ({unit}); contours double from {floor:.2g}"
        canvas.colorbar(mesh, ax=[data, model], location="bottom", aspect=70, label=label)
        self._residual(canvas, residual, unit)
        names = ("RA", "Dec") if self._fit.image.frame in EQUATORIAL else ("longitude", "latitude")
        for axes in (data, model, residual):
            axes.set(aspect="equal", xlabel=f"Relative {names[0]} ({self._unit})")
        data.set_ylabel(f"Relative {names[1]} ({self._unit})")
        data.set(
            xlim=(self._east.max(), self._east.min()), ylim=(self._north.min(), self._north.max())
        )
        if self._fit.image.frame == HELIOPROJECTIVE:  # its longitude rises to the right
            data.invert_xaxis()
        self._components(data)
        number_components(model, self._components(model))
        self._beam(data)

    def _mesh(self, axes: Any, values: Array, **options: Any) -> Any:
        return axes.pcolormesh(*self._edges, values, shading="flat", rasterized=True, **options)

    def _components(self, axes: Any) -> Array:
        """Draw the components' half-maximum ellipses. Returns their centres, shape (N, 2)."""
        gaussians = self._plane.gaussians
        centres = (gaussians[:, CENTRE] - self._origin) @ self._to_sky.T
        for centre, covariance in zip(centres, covariances(gaussians), strict=True):
            size = Ellipse.from_covariance(transform(covariance, self._to_sky))
            axes.add_patch(outline(centre, size, fill=False, color=MARK, linewidth=0.9, zorder=3))
        axes.plot(*centres.T, "+", color=MARK, markersize=4)
        return centres

    def _residual(self, canvas: Any, axes: Any, unit: str) -> None:
        """Draw the residual in sigmas, on a log scale so that a bright core hides nothing else."""
        sigmas = (self._data - self._model) / self._noise / self._relative
        reach = max(float(np.nanmax(np.abs(sigmas))), 4 * CONTOUR_SIGMAS)
        norm = SymLogNorm(CONTOUR_SIGMAS, linscale=0.5, vmin=-reach, vmax=reach, base=10)
        mesh = self._mesh(axes, sigmas, cmap="RdBu_r", norm=norm)
        if levels := [
            v
            for v in (-CONTOUR_SIGMAS, CONTOUR_SIGMAS)
            if np.nanmin(sigmas) < v < np.nanmax(sigmas)
        ]:
            axes.contour(self._east, self._north, sigmas, levels, colors="0.15", linewidths=0.5)
        if len(left := (self._plane.emission_left - self._origin) @ self._to_sky.T):
            axes.plot(*left.T, "o", ms=13, mfc="none", mec="black", label="emission left")
            axes.legend(loc="upper right", fontsize=8)
        noise = "local noise" if np.ndim(self._relative) else f"noise ({self._noise:.2g} {unit})"
        ticks = [
            v for v in (-500, -50, -CONTOUR_SIGMAS, 0, CONTOUR_SIGMAS, 50, 500) if abs(v) <= reach
        ]
        options = {"location": "bottom", "aspect": 35, "ticks": ticks, "format": "%g"}
        canvas.colorbar(mesh, ax=axes, label=f"residual / {noise}", **options).minorticks_off()
        axes.set_title("Residual")

    def _beam(self, axes: Any) -> None:
        """Draw the beam in the lower left corner."""
        if self._plane.beam is not None:
            beam = self._plane.beam.scaled(self._scale)
            reach = 1.7 * np.sqrt(beam.covariance.diagonal())
            centre = np.array([self._east.max() - reach[0], self._north.min() + reach[1]])
            axes.add_patch(outline(centre, beam, facecolor="0.7", edgecolor="black", zorder=3))


def _scan(axes: Any, plane: PlaneFit, unit: str) -> None:
    """Plot the residual's statistics against the number of components."""
    scan = plane.record.scan
    counts = [step.ncomp for step in scan]
    names = {"max": "largest residual", "sprod_sixth_root": "$S_{prod}^{1/6}$", "std": "deviation"}
    for key, label in names.items():
        axes.semilogy(
            counts, [max(getattr(step, key), 1e-30) for step in scan], "o-", ms=3, label=label
        )
    axes.axvline(len(plane.components), color="0.5", linestyle=":", label="chosen")
    axes.set(xlabel="Number of components", ylabel=unit.replace("$", ""), title="Scan")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(y=0.25)
    axes.legend(loc="upper right", fontsize=8, ncol=4, frameon=False)


def _history(axes: Any, plane: PlaneFit, unit: str) -> None:
    """Plot the objective against the search's steps, or each CE run's against its iterations."""
    history, classic = plane.record.history, plane.record.classic
    if classic is not None:
        for number, scores in enumerate(classic.runs):
            axes.semilogy(np.arange(len(scores)) + 1, scores, label=f"run {number}", lw=1)
        axes.legend(frameon=False, fontsize=8, ncol=4, loc="upper right")
        axes.set(xlabel="Iteration", ylabel=f"Objective, as {unit}".replace("$", ""))
    elif history is not None:
        scores = np.maximum(history.rss, 1e-30)
        axes.semilogy(np.arange(len(scores)) + 1, scores, ".-", drawstyle="steps-post", ms=3)
        axes.set(xlabel="Search step", ylabel="Residual sum of squares")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title("Convergence")
