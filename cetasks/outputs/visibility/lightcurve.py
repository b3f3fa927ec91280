"""The figure's panels of flux against time and frequency."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.measure.visibility.result import VisibilityFit

MOST_COMPONENTS = 6  # that are drawn, so that their colours can be told apart
MOST_BARS = 300  # points, beyond which error bars would hide the curve
MARKERS = {"flux": "o", "q": "s", "u": "D", "v": "^"}


def draw_bins(figure: Any, result: VisibilityFit) -> None:
    """A light curve, a spectrum, or with bins on both axes, component 0's dynamic spectrum."""
    bins, axes = result.bins, figure.subplots()
    day = math.floor(bins["time"][0])
    hours, gigahertz = 24 * (bins["time"] - day), bins["frequency"] / 1e9
    labels = f"Hours from MJD {day} ({result.time_scale})", "Frequency (GHz)"
    unit, scale = ("mJy", 1e3) if np.abs(bins["flux"]).max() < 1 else ("Jy", 1.0)
    first, times = bins["component"] == 0, len(np.unique(hours))
    if 1 < times < first.sum():
        size = float(np.clip(2e4 / first.sum(), 2, 120))
        dots = axes.scatter(
            hours[first], gigahertz[first], s=size, c=scale * bins["flux"][first], marker="s"
        )
        figure.colorbar(dots, label=f"Flux ({unit})", pad=0.01)
        axes.set(xlabel=labels[0], ylabel=labels[1], title="Dynamic spectrum of component 0")
        return
    for number in range(min(len(result.colours), MOST_COMPONENTS)):
        own = bins["component"] == number
        _draw_curve(axes, result, number, (hours if times > 1 else gigahertz)[own], own, scale)
        if times == 1 and "index" in result.colours[number]:
            ratios = bins["frequency"][own] / result.plane.frequency
            flux = scale * result.plane.components[number].flux.value
            axes.plot(
                gigahertz[own],
                flux * ratios ** result.colours[number]["index"].value,
                f"C{number}",
                lw=1,
            )
    axes.axhline(0, color="0.7", linewidth=0.5, zorder=0)
    axes.set(xlabel=labels[times == 1], ylabel=f"Flux ({unit})")
    axes.set_title("Light curve" if times > 1 else "Spectrum")
    axes.legend(frameon=False, title="component", loc="upper left", bbox_to_anchor=(1, 1))


def _draw_curve(
    axes: Any, result: VisibilityFit, number: int, across: Array, own: Array, scale: float
) -> None:
    """One component's Stokes I, and with open markers the first component's Q, U and V."""
    for name, marker in MARKERS.items():
        if name == "flux" or (name in result.bins and number == 0):
            values, errors = (scale * result.bins[name + end][own] for end in ("", "_error"))
            few, label = (
                len(values) <= MOST_BARS,
                f"{number} {name.upper()}" if name != "flux" else number,
            )
            style = {"color": f"C{number}", "ms": 4 if few else 1.5, "elinewidth": 0.7, "mew": 0.7}
            style |= {"mfc": "white"} if name != "flux" else {}
            axes.errorbar(
                across, values, errors if few else None, fmt=marker, label=str(label), **style
            )
