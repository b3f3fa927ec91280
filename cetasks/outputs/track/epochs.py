"""cejet's figure: cetrack's two panels, then each epoch's map and residual with its knots."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patches, style
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from cetasks.core.image.noise.thermal import robust_deviation
from cetasks.core.jet.model import ORIGIN
from cetasks.core.jet.solution import JetSolution
from cetasks.core.model.gaussians import CENTRE, PEAK, Array, Ellipse, covariances, pack, render
from cetasks.measure.track.kinematics import Kinematics
from cetasks.measure.track.quality import Quality
from cetasks.outputs.drawing import STYLE, outline, plain
from cetasks.outputs.track.figure import COLOURS, Label, draw_jet, write_labels

# All of these were chosen by eye.
ACROSS, MOST_SHOWN = 6, 24  # epochs in a row, and in all
WIDTH, TOP = 12.0, 4.6  # inches: of the figure, and the height of the kinematic panels
LOWEST_CONTOUR, RESIDUAL_RANGE = 4.0, 10.0  # in sigmas
FAINTEST = 1e-5  # of the peak: the noise that a map without any is given


def write_figure(
    solution: JetSolution,
    jet: Kinematics,
    quality: Quality,
    dates: Sequence[str],
    maps: Sequence[Callable[[], tuple[Array, ...]] | None],
    path: Path,
    kind: str,
) -> None:
    """`dates` name the epochs, and `kind` is the file's format.

    Each of `maps` gives the arguments of an epoch's MapEpoch, or is None for visibilities.
    """
    by_day = len({date[:10] for date in dates}) == len(dates)
    faults = quality.faults()
    evenly = np.rint(np.linspace(0, len(dates) - 1, MOST_SHOWN)).astype(int).tolist()
    shown = sorted(list(dict.fromkeys([*faults, *evenly]))[:MOST_SHOWN])
    across = min(ACROSS, max(len(shown), 4))
    rows = math.ceil(len(shown) / across)
    height = 2 * rows * WIDTH / across
    with style.context(STYLE):
        figure = Figure((WIDTH, TOP + height), layout="constrained")
        halves = figure.add_gridspec(2, height_ratios=[TOP, height])
        top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        labels = draw_jet(jet, *top.subplots(1, 2, gridspec_kw={"width_ratios": [3, 2]}))
        grid = bottom.subplots(2 * rows, across, sharex=True, sharey=True)
        pairs = grid.reshape(rows, 2, across).swapaxes(1, 2).reshape(-1, 2)
        for epoch, (sky, left) in zip(shown, pairs, strict=False):
            _draw_contours(solution, quality, epoch, maps[epoch], sky)
            image = _draw_epoch(solution, jet, quality, epoch, sky, left, labels)
            bad, date = epoch in faults, dates[epoch][: 10 if by_day else 16].replace("T", " ")
            sky.set_title(date + ": fitted badly" * bad, color="rk"[not bad], size=9)
        for axes in pairs[len(shown) :].flat:
            axes.set_axis_off()
        grid[0, 0].invert_xaxis()
        some = f"{len(shown)} of {len(dates)} epochs. " * (len(shown) < len(dates))
        bottom.supxlabel(
            f"East of the core (mas). {some}Contours double from {LOWEST_CONTOUR:g} rms.", size=9
        )
        bottom.supylabel("North (mas)", size=9)
        bottom.colorbar(image, ax=grid, shrink=0.7 / rows, pad=0.01, label="Residual (sigma)")
        write_labels(figure, labels)
        figure.savefig(path, format=kind, dpi=130)


def _draw_contours(
    solution: JetSolution, quality: Quality, epoch: int, read: Any, sky: Any
) -> None:
    """Of the map itself, or for visibilities of the model restored with its residual."""
    places = np.array(np.meshgrid(*(quality.axis + quality.centre[:, None]), indexing="ij"))
    if read:
        pixels, _, to_sky, reference = read()
        core = solution.objective.data[epoch].centre + solution.jet.frames[epoch, ORIGIN]
        at = np.einsum("ij,jxy->xyi", np.linalg.inv(to_sky), places + core[:, None, None])
        at = np.moveaxis(at + reference, -1, 0)
        shown, noise = map_coordinates(pixels, at, order=1, cval=np.nan), robust_deviation(pixels)
    else:
        shown = _convolved(solution, quality, epoch) + quality.residuals[epoch]
        noise = robust_deviation(quality.residuals[epoch])
    noise = max(noise, FAINTEST * quality.peak[epoch])
    sky.contour(
        *places, shown, LOWEST_CONTOUR * noise * 2.0 ** np.arange(20), colors="0.6", linewidths=0.4
    )
    sky.text(
        0.97, 0.02, f"rms {1000 * noise:.2g} mJy/beam", size=6, ha="right", transform=sky.transAxes
    )


def _draw_epoch(
    solution: JetSolution,
    jet: Kinematics,
    quality: Quality,
    epoch: int,
    sky: Any,
    left: Any,
    labels: list[Label],
) -> Any:
    """The knots on `sky`, and on `left` with the residual, whose image is returned.

    Their names are added to `labels`.
    """
    east, north = quality.axis + quality.centre[:, None]
    residual, noise = quality.residuals[epoch], quality.noise[epoch]
    beam = Ellipse.from_covariance(solution.objective.data[epoch].beam)
    sky.add_patch(
        outline(
            np.array([east[-1], north[0]]) + beam.major * np.array([-0.7, 0.7]), beam, color="0.75"
        )
    )
    limits = {"vmin": -RESIDUAL_RANGE, "vmax": RESIDUAL_RANGE}
    image = left.pcolormesh(
        east, north, residual.T / noise, cmap="RdBu_r", rasterized=True, **limits
    )
    for index, track in enumerate(jet.tracks):
        colour = COLOURS[index % len(COLOURS)]
        for row in np.flatnonzero(track.seen.epoch == epoch):
            place, size = track.seen.position[row], max(track.seen.size[row], beam.minor / 4)
            for axes, width in (sky, 1.3), (left, 0.5):
                axes.add_patch(
                    patches.Circle(
                        (place.real, place.imag), size / 2, fill=False, color=colour, lw=width
                    )
                )
            labels.append((sky, (plain(track.title), complex(place), colour)))
    for axes in sky, left:
        axes.plot(0, 0, "k+", ms=4, mew=0.7)
        axes.set(aspect="equal", xlim=east[[0, -1]], ylim=north[[0, -1]])
    return image


def _convolved(solution: JetSolution, quality: Quality, epoch: int) -> Array:
    """The model convolved with the epoch's beam, on the residual's grid, in Jy/beam."""
    sources, beam = solution.jet.sources[epoch], solution.objective.data[epoch].beam
    shapes, pixel = covariances(sources) + beam, quality.axis[1] - quality.axis[0]
    peaks = sources[:, PEAK] * np.sqrt(np.linalg.det(beam) / np.linalg.det(shapes))
    corner = solution.jet.frames[epoch, ORIGIN] + quality.centre + quality.axis[0]
    gaussians = pack(peaks, (sources[:, CENTRE] - corner) / pixel, shapes / pixel**2)
    return render(gaussians, quality.residuals[epoch].shape)
