"""The files of a campaign, each read and compressed, and checked to be one source in one band."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.jet.epochs import Epoch, MapEpoch, VisibilityEpoch
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, transform
from cetasks.core.model.sky import ASTROPY_FRAMES, Direction, separation
from cetasks.inputs import dates, limits
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.sky import HoldsVisibilities
from cetasks.inputs.track import north
from cetasks.inputs.track.groups import BAND_WIDTH, TOTAL_INTENSITY, source_key
from cetasks.inputs.track.times import DAY, decimal_year, same_observation
from cetasks.inputs.visibility.read import read_visibilities
from cetasks.inputs.visibility.selection import Selection

MOST_EPOCHS = 500  # the longest monitoring has some 200
# Arcseconds between two files' centres. Old positions of VLBI sources were wrong by a few.
SAME_SOURCE = 30.0
SkyMap = tuple[Array, Array, Array, Array]  # the arguments of MapEpoch


@dataclass(frozen=True)
class Observed:
    """One file. `centre` is in radians in `frame`, and `frequency` in Hz, or NaN if unknown.

    `turn`, in radians, has been added to the position angles of `data`. `sky_map` reads a map's
    pixels again, and is None for visibilities.
    """

    name: str
    source: str
    date: str
    frame: str
    centre: Direction
    frequency: float
    data: Epoch
    warnings: list[str]
    turn: float = 0.0
    sky_map: Callable[[], SkyMap] | None = None

    @property
    def year(self) -> float:
        moment = dates.parse_date(self.date)
        return decimal_year(moment) if moment else np.nan


def file_names(given: Sequence[str]) -> list[str]:
    """The names with their patterns expanded. Raises RuntimeError for a repeat or a bad count."""
    names = []
    for name in filter(None, given):
        path = os.path.expanduser(name)
        names += [name] if os.path.exists(path) else sorted(glob.glob(path)) or [name]
    seen: dict[str, str] = {}
    for name in names:
        if not os.path.exists(path := os.path.realpath(os.path.expanduser(name))):
            raise RuntimeError(f"files: cannot use {name!r}: it does not exist")
        if path in seen:
            also = "" if seen[path] == name else f", also as {seen[path]!r}"
            raise RuntimeError(f"files: {name!r} is given twice{also}")
        seen[path] = name
    if len(names) < 2:
        raise RuntimeError(
            f"files: a motion needs at least two epochs, not {len(names)}. Fit one epoch with "
            "cefit or ceuvfit"
        )
    if len(names) > MOST_EPOCHS:
        raise RuntimeError(f"files: {len(names)} epochs are past the limit of {MOST_EPOCHS}")
    return names


def read_epochs(
    names: Sequence[str], gain_error: float | None, aligned: bool, progress: Callable[[], object]
) -> tuple[list[Observed], list[str]]:
    """The epochs in the order of time, and warnings. `progress` is called after each file.

    Raises RuntimeError, with the file's name, for the first that cannot be used.
    """
    epochs: list[Observed] = []
    for name in names:
        try:
            epochs.append(epoch := _read(name, gain_error, aligned))
        except NoFit as reason:
            raise RuntimeError(f"files: cannot use {name!r}: {reason}") from None
        if np.isnan(epoch.year):
            raise RuntimeError(f"files: {name!r} has no date. Put one in its DATE-OBS card")
        _check_source(epochs[0], epoch)
        progress()
    _check_band(epochs)
    frames = north.mixed(epoch.frame for epoch in epochs)
    for index, epoch in enumerate(epochs if frames else []):
        if turn := north.in_j2000(epoch.frame, epoch.centre)[1]:
            epochs[index] = _read(epoch.name, gain_error, aligned, turn)
    epochs.sort(key=lambda epoch: (epoch.year, epoch.name))
    warnings = [f"{epoch.name!r}: {text}" for epoch in epochs for text in epoch.warnings]
    warnings += [north.unturned(frames)] * bool(set(frames) - ASTROPY_FRAMES.keys())
    return epochs, warnings + _check_dates(epochs) + _mixed_names(epochs)


def _read(name: str, gain_error: float | None, aligned: bool, turn: float = 0.0) -> Observed:
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    try:
        with Session() as session:
            image = Image(name, session, "files")
            info, data = image.info, MapEpoch(*_sky_map(image, rotation), aligned)
            where = info.frame, info.reference, image.frequency(0) or np.nan
        again = partial(_read_map, name, rotation)
        return Observed(name, info.source, info.date, *where, data, image.warnings, turn, again)
    except RuntimeError as error:
        if not isinstance(error.__context__, HoldsVisibilities):
            raise
    try:
        reading = read_visibilities(name, Selection({}))
    except RuntimeError as error:
        raise RuntimeError("files" + str(error).removeprefix("vis")) from None
    about, points = reading.observation, reading.visibilities
    if turn:
        u, v = rotation @ [points.u, points.v]
        points = replace(points, u=u, v=v)
    where = about.frame, about.centre, about.frequency
    binned = VisibilityEpoch(points, gain_error, aligned)
    return Observed(name, about.source, about.date, *where, binned, reading.warnings, turn)


def _read_map(name: str, rotation: Array) -> SkyMap:
    with Session() as session:
        return _sky_map(Image(name, session, "files"), rotation)


def _sky_map(image: Image, rotation: Array) -> SkyMap:
    info = image.info
    planes = [index for index, stokes in enumerate(image.stokes) if stokes in TOTAL_INTENSITY]
    if not planes:
        raise NoFit(f"it has no total intensity, only {', '.join(image.stokes)}")
    if image.channel_count > 1:
        raise NoFit(f"it is a cube of {image.channel_count} channels. Average them first")
    if np.prod(image.plane_shape, dtype=float) > limits.PLANE_PIXELS:
        raise NoFit(f"it is past the limit of {limits.PLANE_PIXELS:,} pixels. Cut out the jet")
    if (beam := image.beam(0, planes[0])) is None:
        raise NoFit(
            image.beams.fault(0, planes[0]) or "it has no restoring beam. Set it with imhead"
        )
    place = [planes[0] * (axis == image.stokes_axis) for axis in range(len(image.shape))]
    xs, ys = (slice(0, side) for side in image.plane_shape)
    pixels = image.read(place, (xs, ys), range(1))[1][0]
    if info.brightness.flux_unit != "Jy":
        raise NoFit(f"its unit is {image.unit!r}, which gives no flux in Jy")
    pixels *= info.brightness.flux_per_peak(beam.area, beam, info.pixel_size**2)
    in_pixels = transform(beam.covariance, np.linalg.inv(info.to_plane))
    image.warnings += image.beams.warnings(beam, image.history)
    return pixels, in_pixels, 1000 * rotation @ info.to_plane, info.reference_pixel


def _check_source(first: Observed, other: Observed) -> None:
    """By position, since archives name one source in several ways; by name across frames."""
    apart = separation(*(north.in_j2000(epoch.frame, epoch.centre)[0] for epoch in (first, other)))
    same_name = source_key(first.source) == source_key(other.source)
    if apart > SAME_SOURCE and not (same_name and first.frame != other.frame):
        raise RuntimeError(
            f"files: these are different sources: {first.name!r} is {first.source or 'unnamed'} "
            f"and {other.name!r} is {other.source or 'unnamed'}, {apart / 3600:.3g} degrees "
            "away. Fit each source on its own"
        )


def _check_band(epochs: list[Observed]) -> None:
    known = sorted((e for e in epochs if e.frequency > 0), key=lambda epoch: epoch.frequency)
    if known and known[-1].frequency > BAND_WIDTH * known[0].frequency:
        low, high = (f"{e.name!r} is at {e.frequency / 1e9:.3g} GHz" for e in (known[0], known[-1]))
        raise RuntimeError(
            f"files: these are different bands: {low} and {high}. The core moves with frequency, "
            "so fit each band on its own"
        )


def _check_dates(epochs: list[Observed]) -> list[str]:
    twice = same_observation(np.array([e.year for e in epochs]), [e.date for e in epochs])
    if twice.all():
        raise RuntimeError(
            f"files: all are of {epochs[0].date[:10]}, and a motion needs at least two epochs. "
            "Snapshots of one day need their times in DATE-OBS"
        )
    warnings = []
    for (first, second), is_shared in zip(pairwise(epochs), twice, strict=True):
        both = f"{first.name!r} and {second.name!r}"
        if second.year - first.year < DAY and first.data.power == second.data.power:
            raise RuntimeError(f"files: {both} hold the same data: one epoch is given twice")
        if is_shared:
            warnings.append(
                f"{both} share the date {first.date[:10]}, and each counts as an epoch. If they "
                "are of one observation, such as its map and its visibilities, keep one."
            )
    return warnings


def _mixed_names(epochs: list[Observed]) -> list[str]:
    names = {source_key(e.source): f"{e.source!r} in {e.name!r}" for e in epochs if e.source}
    return [
        f"The files name different sources ({', '.join(names.values())}), but have one "
        "position, and are fitted as one source."
    ] * (len(names) > 1)
