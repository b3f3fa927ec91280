"""A kinematic study's figure: distance from the core against time, and the tracks on the sky."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from cetasks.core.track.campaign import CORE, UNLINKED
from cetasks.measure.track.kinematics import Kinematics, Track
from cetasks.outputs.drawing import STYLE
from cetasks.outputs.text import one_line

# All of these were chosen by eye.
SURE = 0.8  # a link less likely than this has an open symbol
# Seven colours that the colour-blind tell apart, and five symbols: 35 tracks before a repeat.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b")
SYMBOLS = "osD^v"
SHOWN_REACH = 1.5  # of the farthest linked component: a far stray must not shrink the jet
LABEL_SIZE, LABEL_POINTS = 0.025, 12  # of a track's number: as a share of an axis, and its width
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
    for jet, (history, sky) in zip(jets, rows, strict=True):
        draw_jet(jet, history, sky)
    return figure


def draw_jet(jet: Kinematics, history: Any, sky: Any) -> None:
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
    for index, track in enumerate(jet.tracks):
        _draw_track(jet, track, index, history, sky)
    _spread(history)
    margin = 0.04 * np.ptp(campaign.times) or 0.5
    history.set_xlim(campaign.times[0] - margin, campaign.times[-1] + 1.5 * margin)
    history.set_ylim(bottom=0)
    history.set(xlabel="Year", ylabel="Distance from the core (mas)")
    history.ticklabel_format(useOffset=False)
    history.set_title(_plain(jet.name), loc="left")
    if np.isfinite(scale := jet.distance.parsecs):
        parsecs = history.secondary_yaxis("right", (lambda r: r * scale, lambda r: r / scale))
        parsecs.set_ylabel("Projected distance (pc)")
    hidden = f" ({beyond} farther out)" if beyond else ""
    key = f"\xd7 in no track{hidden}     \u25cb doubtful link     - - back to the ejection"
    history.set_title(key, loc="right", fontsize=7.5, color="0.35")
    sky.set(xlabel="East (mas)", ylabel="North (mas)")
    sky.set_aspect("equal", adjustable="datalim")
    sky.invert_xaxis()


def _plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return one_line(text).replace("$", r"\$")


def _spread(axes: Any) -> None:
    """Numbers that would cover each other stand side by side."""
    ends = np.reshape([text.xy for text in axes.texts], (-1, 2))
    room = LABEL_SIZE * np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    for index, text in enumerate(axes.texts):
        covered = np.all(np.abs(ends[:index] - ends[index]) < room, axis=1)
        text.set_x(text.get_position()[0] + LABEL_POINTS * covered.sum())


def _draw_track(jet: Kinematics, track: Track, index: int, history: Any, sky: Any) -> None:
    colour, own = COLOURS[index % len(COLOURS)], jet.links.labels == track.label
    marks = {"color": colour, "marker": SYMBOLS[index % len(SYMBOLS)], "ms": 4, "ls": ""}
    sure = jet.links.probability >= SURE
    for rows, face in (own & sure, colour), (own & ~sure, "white"):
        place = jet.campaign.position[rows]
        history.plot(jet.campaign.times[jet.campaign.epoch[rows]], np.abs(place), mfc=face, **marks)
        sky.plot(place.real, place.imag, mfc=face, alpha=0.6, **marks)
    times, path = track.times, track.seen.position
    if motion := track.motion:
        times = np.linspace(times[0], times[-1], 50)
        path = motion.fit.at(times - motion.middle)
        if "t0" in track.values and len(motion.fit.terms) == 2:
            back = [track.values["t0"].value, times[0]], [0, abs(path[0])]
            history.plot(*back, color=colour, lw=0.8, ls="--")
        if "insignificant" not in track.flags:
            tip, tail = ((point.real, point.imag) for point in path[[-1, -2]])
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            sky.annotate("", tip, tail, arrowprops=arrow)
    line = {"color": colour, "lw": 1.3 if motion else 0.7, "ls": "-" if motion else ":"}
    history.plot(times, np.abs(path), **line)
    sky.plot(path.real, path.imag, **line)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    text = {"textcoords": "offset points", "color": colour, "weight": "bold", "path_effects": halo}
    history.annotate(_plain(track.title), (times[-1], abs(path[-1])), (5, 1), **text)
    if motion:
        sky.annotate(_plain(track.title), (path[-1].real, path[-1].imag), (5, 3), **text)
