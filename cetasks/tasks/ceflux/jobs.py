"""The work on a run of one image's planes. Each function can run in a worker."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cetasks.casa.session import Session, logging_as
from cetasks.core.image.photometry.field import REACH, Cutout, Field, Flag
from cetasks.core.image.photometry.joint import WIDEST
from cetasks.core.image.photometry.plane import Fluxes, Plane
from cetasks.core.image.photometry.stamp import Stamp
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, transform, window_between
from cetasks.inputs import spec
from cetasks.inputs.flux.planes import File, Grid, janskys_per_unit, select
from cetasks.inputs.flux.targets import Targets
from cetasks.inputs.image.noisemap import NoiseMap
from cetasks.inputs.image.reader import Image
from cetasks.outputs import catalogue
from cetasks.tasks.cefit.run import run as run_cefit
from cetasks.tasks.threads import one_thread

# Only the parts of a map that hold targets are read, tile by tile, so its size does not matter.
TILE_BEAMS = 200
MARGIN_BEAMS = 24  # around a tile's targets: a thousand beams or more give the noise to 2 %
MOST_FOUND = 200  # components that the blind search may fit to one plane


@dataclass(frozen=True)
class Job:
    """Consecutive channels of one polarisation of a `file`. `rows` number them among all planes."""

    file: File
    planes: list[Plane]
    rows: list[int]


def search(job: Job, seed: int) -> tuple[list[dict[str, Any]], list[str], float]:
    """The rows of cefit's catalogue from its blind search, a warning if that was cut short, and
    the area that was searched, in beams."""
    first, last = job.planes[0], job.planes[-1]
    values = spec.task("cefit").bind(
        job.file.path,
        chans=f"{first.channel}~{last.channel}" if last.channel else "0",
        stokes=first.stokes,
        noisemap=job.file.noise_map,
        ncomp="auto",
        maxcomp=MOST_FOUND,
        seed=seed,
    )
    with logging_as(""):  # a plane without a source is no news here
        fit = run_cefit(values)
    full = any(len(plane.components) >= MOST_FOUND for plane in fit.planes)
    said = (
        f"{job.file.name}: the search stopped at {MOST_FOUND} sources in a plane. For more, run "
        "cefit with ncomp='auto' and a higher maxcomp, and give its catalogue as targets."
    )
    area = sum(p.pixels * fit.image.pixel_size**2 / p.beam.area for p in fit.planes if p.beam)
    return [row for row in catalogue.rows(fit) if row["peak"] > 0], [said] * full, area


def measure(job: Job, targets: Targets, drawn: int) -> tuple[Fluxes, dict[int, tuple[int, Cutout]]]:
    """The fluxes; and for the first `drawn` targets, the row and cut-out of the clearest plane."""
    found = Fluxes.empty(len(job.planes), len(targets.names), Flag.OFF_MAP)
    found.flags[[plane.beam is None for plane in job.planes]] = Flag.NO_BEAM
    cutouts, clearest = {}, np.full(drawn, -np.inf)
    for index, tile in _tiles(job, targets):
        field, own, which = tile.field, np.flatnonzero(tile.is_own), tile.targets[tile.is_own]
        found.flux[index, which], found.error[index, which] = field.flux[own], field.error[own]
        found.noise[index, which], found.flags[index, which] = field.noise[own], field.flags[own]
        for local, target in zip(own[which < drawn], which[which < drawn].tolist(), strict=True):
            sigmas = field.flux[local] / field.error[local]
            if (sigmas := sigmas if job.planes[0].is_total else abs(sigmas)) > clearest[target]:
                clearest[target], cutouts[target] = sigmas, (job.rows[index], field.cutout(local))
    return found, cutouts


def cut_stamps(
    job: Job, targets: Targets, groups: list[Array], beam: Array, sized: bool
) -> dict[int, list[tuple[int, Stamp]]]:
    """For each of the `groups` of targets, its stamp in each plane, after the plane's row.

    A stamp leaves room for its targets to move by the typical `beam` (2, 2), a covariance on the
    sky, and to grow if they are to be `sized`.
    """
    stamps: dict[int, list[tuple[int, Stamp]]] = {}
    group_of = np.full(len(targets.names), -1)
    for number, members in enumerate(groups):
        group_of[members] = number
    for index, tile in _tiles(job, targets, beam, group_of):
        room = FWHM_PER_SIGMA * np.sqrt(transform(beam, tile.to_pixels).diagonal())
        for number in set(group_of[tile.targets[tile.is_own]].tolist()) - {-1}:
            own = stamps.setdefault(number, [])
            members = np.searchsorted(tile.targets, groups[number]).clip(max=len(tile.targets) - 1)
            is_new = not own or own[-1][0] != job.rows[index]  # a group may lie across two tiles
            if is_new and np.array_equal(tile.targets[members], groups[number]):
                stamp = tile.field.stamp(members, room * (WIDEST * 0.75 if sized else 1))
                own += [(job.rows[index], stamp)] if stamp else []
    return stamps


@dataclass(frozen=True)
class _Tile:
    """A solved part of a plane, with the indices of its `targets`. Those that are not its own lie
    in its margin or off the map. `to_pixels` (2, 2) is the sky's scale there."""

    field: Field
    targets: Array
    is_own: Array
    to_pixels: Array


def _tiles(
    job: Job, targets: Targets, keep_out: Array | None = None, group_of: Array | None = None
) -> Iterator[tuple[int, _Tile]]:
    """Each tile of each plane that has a beam, after the plane's index in the job.

    `keep_out` is `Field`'s, on the sky. A tile has all the targets that share a `group_of` (n,).
    """
    with Session() as session, one_thread():
        image = Image(job.file.path, session, "images")
        grid, selection = Grid(image, targets), select(image, "", job.planes[0].stokes)
        noise = NoiseMap(job.file.noise_map, image, selection) if job.file.noise_map else None
        sides = np.array(image.plane_shape)
        near = np.flatnonzero(np.isfinite(grid.centres).all(axis=1))
        centres = grid.centres[near]
        on_map = ((centres > -0.5) & (centres < sides - 0.5)).all(axis=1)
        for index, plane in enumerate(job.planes):
            if plane.beam is None or not on_map.any():
                continue
            placed = grid.placed(near, plane.beam)
            extents = REACH * np.sqrt(placed.seen.diagonal(axis1=1, axis2=2))
            width = math.sqrt(plane.beam.major * plane.beam.minor) / image.info.pixel_size
            width = max(width, 2)
            cells = np.floor(centres / sides * np.ceil(sides / (TILE_BEAMS * width))) @ [1, 1e6]
            rms = noise.plane(plane.channel) if noise else None
            for cell in np.unique(cells[on_map]):
                is_own = on_map & (cells == cell)
                reach = extents[is_own] + MARGIN_BEAMS * width
                low, high = (centres[is_own] - reach).min(0), (centres[is_own] + reach).max(0)
                window = window_between(low, high, image.plane_shape)
                start, stop = np.array([(side.start, side.stop) for side in window]).T
                inside = ((centres + extents > start) & (centres - extents < stop - 1)).all(axis=1)
                inside |= (
                    is_own if group_of is None else np.isin(group_of[near], group_of[near[is_own]])
                )
                local = placed[inside]
                local.centres[:] -= start
                to_pixels = placed.to_pixels[is_own][np.count_nonzero(is_own) // 2]
                scale = janskys_per_unit(image, plane, 1 / abs(np.linalg.det(to_pixels)))
                channel = range(plane.channel, plane.channel + 1)
                field = Field(
                    image.read(selection.place, window, channel)[1][0] * np.float32(scale),
                    local,
                    None if rms is None else rms[window] * scale,
                    not plane.is_total,
                    None if keep_out is None else transform(keep_out, to_pixels),
                )
                yield index, _Tile(field, near[inside], is_own[inside], to_pixels)
