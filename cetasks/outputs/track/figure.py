"""A kinematic study's figure: distance from the core against time, and the tracks on the sky."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, UNLINKED
from cetasks.measure.track.kinematics import Kinematics, Track
from cetasks.outputs.drawing import STYLE, label_points, plain

# All of these were chosen by eye.
SURE = 0.8  # a link less likely than this has an open symbol
# Seven colours that the colour-blind tell apart, and five symbols: 35 tracks before a repeat.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b")
SYMBOLS = "osD^v"
SHOWN_REACH = 1.5  # of the farthest linked component: a far stray must not shrink the jet
MOST_LABELLED = 15  # tracks; with more, the sky names only those that have a speed
MOST_DAYS = 100  # of a campaign that is drawn in days, and not in years
Label = tuple[Any, tuple[str, complex, str]]  # the axes, and what `label_points` takes
_GREY = "0.55"


def write_figure(jets: Sequence[Kinematics], path: Path, file_format: str) -> None:
    """A PDF has a page for each jet, and any other format a row for each."""
    with style.context(STYLE):
        if file_format == "pdf":
            with PdfPages(path) as pages:
                for jet in jets:
                    pages.savefig(draw([jet]))
        else:
            draw(jets).savefig(path, format=file_format, dpi=150)


def draw(jets: Sequence[Kinematics]) -> Figure:
    figure = Figure((11, 4.8 * len(jets)), layout="constrained")
    rows = figure.subplots(len(jets), 2, squeeze=False, gridspec_kw={"width_ratios": [3, 2]})
    drawn = [draw_jet(jet, *row) for jet, row in zip(jets, rows, strict=True)]
    write_labels(figure, [label for labels in drawn for label in labels])
    return figure


def write_labels(figure: Figure, labels: list[Label]) -> None:
    """Settle the layout, and then place the labels. Nothing may be drawn afterwards."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes in dict.fromkeys(axes for axes, _ in labels):
        own = [label for where, label in labels if where is axes]
        label_points(axes, own, 9 if axes.bbox.width > 3 * figure.dpi else 7)


def draw_jet(jet: Kinematics, history: Any, sky: Any) -> list[Label]:
    """Draw distance against time on the axes `history`, and the tracks on the axes `sky`."""
    campaign = jet.campaign
    times, loose = campaign.times[campaign.epoch], jet.links.labels == UNLINKED
    distance = np.abs(campaign.position)
    reach = SHOWN_REACH * np.nanmax(distance[jet.links.labels > CORE], initial=0) or np.inf
    beyond = np.sum(loose & (distance > reach))
    loose &= distance <= reach
    marks = {"color": _GREY, "marker": "x", "ms": 3.5, "mew": 0.7, "ls": ""}
    place = campaign.position[loose]
    history.plot(times[loose], np.abs(place), **marks)
    sky.plot(place.real, place.imag, **marks)
    sky.plot(0, 0, "k*", ms=10, zorder=5)
    labels = [
        label
        for index, track in enumerate(jet.tracks)
        for label in _draw_track(jet, track, index, history, sky)
    ]
    margin = 0.04 * np.ptp(campaign.times) or 0.5
    history.set_xlim(campaign.times[0] - margin, campaign.times[-1] + 2 * margin)
    history.set_ylim(bottom=0)
    history.set(xlabel="Year", ylabel="Distance from the core (mas)")
    history.ticklabel_format(useOffset=False)
    _short_times(history, campaign.times)
    history.set_title(plain(jet.name), loc="left")
    if np.isfinite(scale := jet.distance.parsecs):
        parsecs = history.secondary_yaxis("right", (lambda r: r * scale, lambda r: r / scale))
        parsecs.set_ylabel("Projected distance (pc)")
    hidden = f" ({beyond} farther out)" if beyond else ""
    key = f"\xd7 in no track{hidden}     \u25cb doubtful link     - - back to the ejection"
    key += "\nbars: the error, or the scatter about the fit if that is larger"
    history.set_title(key, loc="right", fontsize=7.5, color="0.35")
    sky.set(xlabel="East (mas)", ylabel="North (mas)")
    sky.set_aspect("equal", adjustable="datalim")
    sky.invert_xaxis()
    return labels


def _short_times(history: Any, years: Array) -> None:
    """Count a short campaign in hours or days, from the midnight before it."""
    start, days = datetime(int(years[0]), 1, 1), 365 + calendar.isleap(int(years[0]))
    if not 0 < (span := np.ptp(years) * days) < MOST_DAYS:
        return
    day = int(years[0] % 1 * days + 1e-6)
    unit, scale = ("Hours", 24 * days) if span < 2 else ("Days", days)
    zero = start.year + day / days
    axis = history.secondary_xaxis(
        "bottom", (lambda t: (t - zero) * scale, lambda t: t / scale + zero)
    )
    axis.set_xlabel(f"{unit} since {start + timedelta(day):%Y-%m-%d}, 0 h UT")
    history.set(xticks=[], xlabel="")


def _draw_track(jet: Kinematics, track: Track, index: int, history: Any, sky: Any) -> list[Label]:
    colour, own = COLOURS[index % len(COLOURS)], jet.links.labels == track.label
    marks = {"color": colour, "marker": SYMBOLS[index % len(SYMBOLS)], "ms": 4, "ls": ""}
    sure = jet.links.probability >= SURE
    for rows, face in (own & sure, colour), (own & ~sure, "white"):
        place = jet.campaign.position[rows]
        history.plot(jet.campaign.times[jet.campaign.epoch[rows]], np.abs(place), mfc=face, **marks)
        sky.plot(place.real, place.imag, mfc=face, alpha=0.6, **marks)
    times, path = track.times, track.seen.position
    # Formal errors are far too small for real knots, and many tables have none.
    errors = np.maximum(track.seen.error, track.motion.scatter if track.motion else 0)
    bars = {"fmt": "none", "ecolor": colour, "elinewidth": 0.6, "zorder": 1}
    history.errorbar(times, np.abs(path), errors, **bars)
    sky.errorbar(path.real, path.imag, errors, errors, alpha=0.35, **bars)
    if motion := track.motion:
        times = np.linspace(times[0], times[-1], 50)
        path = motion.fit.at(times - motion.middle)
        if "t0" in track.values:
            before = np.linspace(track.values["t0"].value, times[0], 20)
            back = np.abs(motion.fit.at(before - motion.middle)) * (before > before[0])
            history.plot(before, back, color=colour, lw=0.8, ls="--")
        if "insignificant" not in track.flags:
            tip, tail = ((point.real, point.imag) for point in path[[-1, -2]])
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            sky.annotate("", tip, tail, arrowprops=arrow)
    line = {"color": colour, "lw": 1.3 if motion else 0.7, "ls": "-" if motion else ":"}
    history.plot(times, np.abs(path), **line)
    sky.plot(path.real, path.imag, **line)
    ends = (history, complex(times[-1], abs(path[-1]))), (sky, complex(path[-1]))
    shown = ends if motion or len(jet.tracks) <= MOST_LABELLED else ends[:1]
    return [(axes, (plain(track.title), end, colour)) for axes, end in shown]
