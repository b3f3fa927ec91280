"""Numbers for crowded components, set apart from each other and joined to them by lines."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import patheffects

from cetasks.core.model.gaussians import Array

SPACING = 0.062  # of a panel's longer side: about a label's width
DIRECTIONS, RINGS = 24, 7  # places that are tried around a component
MOST_JOINED = 60  # more labels are small, and stand beside their components
INK = "#a03d00"


def number_components(axes: Any, centres: Array) -> None:
    """Call it once the limits are set."""
    (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
    low, high = np.sort([[x0, y0], [x1, y1]], axis=0)
    few = len(centres) <= MOST_JOINED
    step = SPACING * (high - low).max()
    places = _free_places(centres, step, low, high) if few else centres + np.array([0, 0.3 * step])
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    line = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 1}
    for number, (centre, place) in enumerate(zip(centres, places, strict=True)):
        label = axes.annotate(
            str(number),
            centre,
            place,
            arrowprops=line if few else None,
            ha="center",
            va="center",
            color=INK,
            weight="bold",
            size=9 if few else 5,
            path_effects=halo,
            zorder=5,
        )
        label.set_in_layout(False)


def _free_places(centres: Array, step: float, low: Array, high: Array) -> Array:
    """Each label goes as near as it can while clear of the components, the labels and the frame."""
    turns = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
    around = np.outer(np.linspace(1.2, 4.2, RINGS), turns).ravel()
    offsets = step * np.column_stack([around.real, around.imag])
    taken = centres
    for centre in centres:
        places = centre + offsets
        apart = np.linalg.norm(places[:, None] - taken, axis=2) / step
        crowding = 30 * np.maximum(1 - apart, 0).sum(axis=1) + np.exp(-apart).sum(axis=1)
        outside = ((places < low + step / 2) | (places > high - step / 2)).any(axis=1)
        taken = np.vstack([taken, places[np.argmin(np.abs(around) + crowding + 1e3 * outside)]])
    return taken[len(centres) :]
