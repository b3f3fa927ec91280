"""Where the sources are: the blind search, and the fit of places and shapes to all the planes."""

from __future__ import annotations

import pickle
import tempfile
from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.photometry import joint, matching
from cetasks.core.image.photometry.stamp import GEOMETRY, PLACE, as_geometry, as_matrices
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.inputs.flux import positions
from cetasks.inputs.flux.targets import Targets, from_sheet, missing, named
from cetasks.inputs.table.sheet import read_sheet
from cetasks.outputs import catalogue
from cetasks.tasks import Values
from cetasks.tasks.ceflux import jobs
from cetasks.tasks.ceflux.survey import Survey, progress_bar
from cetasks.tasks.threads import one_thread

FALSE_SOURCE = 0.01  # the chance that noise makes a source in any of the planes; a convention
LINKED_BEAMS = 3.5  # nearer targets are fitted together: each may move by a beam, or grow
MOST_TOGETHER = 8  # a limit on the cost; the rest of a larger group stays at its given places


def find_targets(survey: Survey, values: Values) -> Targets:
    """What cefit's blind search finds in any plane of total intensity, once each.

    That search allows for the noise peaks of one plane. Among many, a detection must also stand
    above the highest noise peak of them all.
    """
    _need_total(survey, "finding sources")
    results = survey.each("searching", jobs.search, values["seed"], only_total=True)
    found = [outcome for _, outcome in sorted(results, key=lambda pair: pair[0].rows)]
    rows = [row for own, _, _ in found for row in own]
    warnings = list(dict.fromkeys(text for _, said, _ in found for text in said))
    if sum(plane.is_total for plane in survey.planes) > 1:
        least = joint.highest_peak(sum(area for *_, area in found), FALSE_SOURCE)
        rows = [row for row in rows if _significance(row) > least]
    if not rows:
        warnings.append("No source stands clear of the noise in any plane. Give targets.")
        return Targets(
            [], np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2)), "ICRS", warnings
        )
    try:
        targets = from_sheet(read_sheet(catalogue.as_table(rows), missing))
    except ValueError as error:
        raise RuntimeError(f"images: {error}") from None
    shapes = targets.shapes * (values["comptype"] == "point")  # or else they are fitted again
    return named(replace(targets, names=[""] * len(shapes), shapes=shapes, warnings=warnings))


def _significance(row: catalogue.Row) -> float:
    """A detection's height over the local noise. A blend's errors say little about that."""
    pairs = [("peak", "peak_err"), ("point_flux", "point_flux_err")]
    pairs += [("peak", "noise")] * ("blended" in row["flags"])
    return max(
        (row[value] / row[error] for value, error in pairs if row[error] > 0), default=np.inf
    )


@dataclass(frozen=True)
class Fitted:
    """The `targets` at their final places, with the fields of `joint.JointFit` for all of them.

    `kept` (n,) marks those that were to be fitted and were too faint.
    """

    targets: Targets
    covariance: Array
    shared: Array
    kept: Array
    on_bound: Array


def fit_targets(survey: Survey, targets: Targets, values: Values) -> Fitted:
    """Fit the places and shapes that the arguments leave free, group by group.

    The stamps wait in a temporary file, so that memory does not grow with the planes.
    """
    count, geometry = len(targets.names), as_geometry(targets.shapes)
    covariance, shared = (
        np.zeros((count, GEOMETRY, GEOMETRY)),
        np.zeros((len(survey.planes), count)),
    )
    covariance[:, [0, 1], [0, 1]] = np.nan_to_num(targets.errors) ** 2
    moves, sized = values["position"] == "fit", ~targets.shapes.any(axis=(1, 2))
    sized &= values["comptype"] != "point"
    kept, on_bound = sized | moves, np.zeros(count, bool)
    if not kept.any():
        return Fitted(targets, covariance, shared, kept, on_bound)
    beam = _need_total(survey, "fitting places or shapes")
    place = joint.FREEDOMS["place" if moves else "point"]
    freedoms = [place, np.vstack([place, joint.FREEDOMS[values["comptype"]]])]
    groups, leaders = _groups(targets, beam)
    with tempfile.TemporaryFile() as spool, one_thread():
        stored: list[list[int]] = [[] for _ in groups]
        arguments = targets, groups, beam, sized.any()
        for _, cut in survey.each("cutting", jobs.cut_stamps, *arguments, only_total=True):
            for number, stamps in cut.items():
                stored[number].append(spool.tell())
                pickle.dump(stamps, spool)
        with progress_bar("fitting", " target", count) as bar:
            for members, offsets in zip(groups, stored, strict=True):
                by_row = {}
                for offset in offsets:
                    spool.seek(offset)
                    by_row.update(pickle.load(spool))
                if rows := sorted(by_row):
                    free = [freedoms[own] for own in sized[members].tolist()]
                    stamps = [by_row[row] for row in rows]
                    fit = joint.fit_group(
                        stamps, geometry[members], free, beam, values["threshold"]
                    )
                    geometry[members], shared[np.ix_(rows, members)] = fit.geometry, fit.shared
                    covariance[members[fit.fitted]] = fit.covariance[fit.fitted]
                    kept[members] &= ~fit.fitted
                    on_bound[members] = fit.on_bound
                bar.update(len(members))
    geometry = geometry[leaders]
    directions = positions.offset_by(targets.directions, geometry[:, PLACE])
    targets = replace(targets, directions=directions, shapes=as_matrices(geometry))
    return Fitted(
        targets, covariance[leaders], shared[:, leaders], kept[leaders], on_bound[leaders]
    )


def _need_total(survey: Survey, purpose: str) -> Array:
    """The median beam of the planes of total intensity, as a covariance on the sky."""
    beams = [plane.beam for plane in survey.planes if plane.is_total and plane.beam]
    if not beams:
        raise RuntimeError(f"stokes: {purpose} needs a plane of Stokes I, and none is selected")
    return sorted(beams, key=lambda beam: beam.area)[len(beams) // 2].covariance


def _groups(targets: Targets, beam: Array) -> tuple[list[Array], Array]:
    """The targets to fit together, and for each target the one that stands for it there."""
    count, seen = len(targets.names), targets.shapes + beam
    points, bases = positions.on_sphere(targets.directions)
    widths = FWHM_PER_SIGMA * np.sqrt(np.linalg.eigvalsh(seen)[:, 1])
    first, second = matching.close_pairs(points, LINKED_BEAMS * widths)
    offsets = np.einsum("nij,nj->ni", bases[first], points[second] - points[first])
    overlaps = matching.overlap(offsets, seen[first], seen[second])
    leaders = matching.first_of_coincident(count, first, second, overlaps)
    order = np.argsort(-overlaps, kind="stable")
    links = leaders[first[order]], leaders[second[order]]
    groups = matching.nearest_first(count, *links, MOST_TOGETHER)
    return [group for group in groups if leaders[group[0]] == group[0]], leaders
