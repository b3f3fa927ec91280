"""What the figures share: their style, the ellipse of a component, and its number.

Importing this loads matplotlib, which is slow, so tasks import their figures only when asked.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patches, patheffects

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.outputs.text import one_line

# All of these were chosen by eye.
STYLE: Any = ["default", {"font.size": 9, "pdf.fonttype": 42}]  # 42 keeps a PDF's text editable
MARK = "#d55e00"  # the colour of components
INK = "#a03d00"  # the colour of their numbers
SPACING = 0.062  # between labels, as a fraction of a panel's longer side: about a label's width
DIRECTIONS, RINGS = 24, 7  # the polar grid of places that are tried around a component
MOST_JOINED = 60  # with more components, labels are small and have no line


def number_components(axes: Any, centres: Array) -> None:
    """Write the numbers 0 to N - 1 near `centres`, shape (N, 2) in the data units of `axes`.

    Numbers of crowded components are set apart and joined to them by lines. The axes' limits must
    already be set.
    """
    (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
    low, high = np.sort([[x0, y0], [x1, y1]], axis=0)
    few = len(centres) <= MOST_JOINED
    step = SPACING * (high - low).max()
    places = centres + np.array([0, 0.3 * step])
    places = _free_places(centres, step, low, high, centres[:0]) if few else places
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


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return one_line(text).replace("$", r"\$")


def label_points(axes: Any, labels: Sequence[tuple[str, complex, str]], size: float = 9) -> None:
    """Write each text near its point x + i y, in its colour, clear of the other labels.

    Room is measured on the page, so the figure's layout must be settled. `size` is in points.
    """
    if not labels:
        return
    per_point, box = axes.figure.dpi / 72, axes.get_window_extent().get_points()
    centres = axes.transData.transform([(point.real, point.imag) for _, point, _ in labels])
    # Widths are squeezed, so that the longest label needs as much room across as up.
    cell = per_point * size * np.array([0.7 * max(len(text) for text, *_ in labels) + 0.4, 1.2])
    drawn = np.vstack([axes.transData.transform(line.get_xydata()) for line in axes.lines])
    drawn = np.unique(np.round(2 * drawn[np.isfinite(drawn).all(axis=1)] / cell) / 2, axis=0)
    low, high = box / cell
    offsets = (_free_places(centres / cell, 1.0, low, high, drawn) * cell - centres) / per_point
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for (text, point, colour), offset in zip(labels, offsets, strict=True):
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        style = {"color": colour, "size": size, "weight": "bold", "path_effects": halo}
        place = {"textcoords": "offset points", "ha": "center", "va": "center", "zorder": 6}
        label = axes.annotate(
            text, (point.real, point.imag), offset, arrowprops=line, **style, **place
        )
        label.set_in_layout(False)


def _free_places(centres: Array, step: float, low: Array, high: Array, drawn: Array) -> Array:
    """Places for the labels, shape (N, 2), chosen greedily one after another.

    Each goes as near its component as it can while `step` clear of the components and of earlier
    labels, and inside the corners `low` and `high`. If it can, it also avoids the points `drawn`.
    The penalties' weights were chosen by eye.
    """
    turns = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
    around = np.outer(np.linspace(1.2, 4.2, RINGS), turns).ravel()
    offsets = step * np.column_stack([around.real, around.imag])
    taken = centres
    for centre in centres:
        places = centre + offsets
        apart = np.linalg.norm(places[:, None] - taken, axis=2) / step
        crowding = 30 * np.maximum(1 - apart, 0).sum(axis=1) + np.exp(-apart).sum(axis=1)
        crowding += 3 * (np.linalg.norm(places[:, None] - drawn, axis=2) < 0.7 * step).any(axis=1)
        crowding += 10 * (np.abs(places[:, None] - taken[len(centres) :]).max(axis=2) < step).sum(
            axis=1
        )
        outside = ((places < low + step / 2) | (places > high - step / 2)).any(axis=1)
        taken = np.vstack([taken, places[np.argmin(np.abs(around) + crowding + 1e3 * outside)]])
    return taken[len(centres) :]


def outline(centre: Array, size: Ellipse, **options: Any) -> patches.Ellipse:
    """The half-maximum ellipse of `size` at `centre`, for axes whose x is east and y is north.

    `options` go to matplotlib's patch.
    """
    return patches.Ellipse(tuple(centre), size.major, size.minor, angle=90 - size.pa, **options)
