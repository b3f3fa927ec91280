"""How well a moving model fits each epoch, and the warnings of cejet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cetasks.core.jet.likelihood import EpochLikelihood
from cetasks.core.jet.model import FLUX, ORIGIN
from cetasks.core.jet.propose import filtered
from cetasks.core.jet.solution import JetSolution
from cetasks.core.model.gaussians import Array
from cetasks.measure.track.agreement import jumps
from cetasks.measure.track.kinematics import Kinematics
from cetasks.measure.track.warnings import SURE_CORE
from cetasks.measure.warnings import short_list

# These were chosen, not measured.
MAP_SIDE, MAP_MARGIN = 81, 3.0  # pixels of an epoch's map, and beams of sky around the knots
MAP_TAPER = 0.8  # beams by which a residual is smoothed, to leave out the noisiest scales
# An epoch is named if it passes both a level and a multiple of the other epochs' median.
BAD_CHI2, BAD_STRAIN, BAD_GAINS, OVER_OTHERS = 2.0, 6.0, 0.1, 3.0
POOR_FIT = 0.02  # of the peak: a usual residual above this, and above noise, spoils every speed
NOT_NOISE = 6.0  # sigmas that the noise of a map does not reach
FASTEST_KNOWN = 100.0  # times the speed of light; surveys find up to about 50


@dataclass(frozen=True)
class Quality:
    """Each array has a value for each epoch. `residuals` are maps [east, north] of the flux
    in Jy that a Gaussian of MAP_TAPER beams would take up.
    """

    centre: Array  # of the maps, in mas east and north of the core
    axis: Array  # their pixels' offsets from it
    residuals: Array
    noise: Array  # their rms from thermal noise
    peak: Array  # of the data, in Jy/beam
    chi2: Array  # reduced, after the gains
    gains: Array  # the rms of the stations' amplitudes
    strain: Array  # the mean square of the wander and of the steps in flux and size, in their rms

    @classmethod
    def measure(cls, solution: JetSolution) -> Quality:
        objective, jet = solution.objective, solution.jet
        counts = solution.shines.sum(axis=0)  # a far blob of one epoch must not shrink the jet
        places = jet.on_paths[solution.shines & (counts > 1)]
        low, high = places.min(axis=0), places.max(axis=0)
        axis = np.linspace(-1, 1, MAP_SIDE) * ((high - low).max() / 2 + MAP_MARGIN * objective.beam)
        rows = []
        for index, left in enumerate(objective.likelihood.residuals(jet)):
            data, epoch = objective.data[index], objective.likelihood.epochs[index]
            plain = EpochLikelihood(data, epoch.samples, epoch.variance)  # without the shapelets
            weighed, size = plain.weigh(left[None])[0], MAP_TAPER * objective.beam
            centre = jet.frames[index, ORIGIN] + (low + high) / 2
            ratios, error = filtered(plain, weighed, centre, size, axis)
            chi2 = weighed @ left / len(left) * epoch.variance / data.thermal_variance
            rows.append((ratios * error, error, data.peak, chi2, data.gain_rms))
        residuals, noise, peak, chi2, gains = map(np.array, zip(*rows, strict=True))
        return cls((low + high) / 2, axis, residuals, noise, peak, chi2, gains, _strain(solution))

    @property
    def highest(self) -> Array:
        """The largest residual of either sign."""
        return np.abs(self.residuals).max(axis=(1, 2))

    def faults(self) -> dict[int, str]:
        """Why each epoch that stands out from the others does so, by its index."""
        found = {}
        shares = self.highest / self.peak
        for index in range(len(shares)):

            def stands_out(values: Array, level: float, index: int = index) -> bool:
                return bool(
                    values[index] > max(level, OVER_OTHERS * np.median(np.delete(values, index)))
                )

            if self.peak[index] < NOT_NOISE * self.noise[index]:
                found[index] = "it shows no source above its noise"
            elif stands_out(self.gains, BAD_GAINS):
                found[index] = f"its stations' gains must vary by {self.gains[index]:.0%}"
            elif stands_out(self.chi2, BAD_CHI2) and stands_out(shares, 0):
                found[index] = (
                    f"its reduced chi-squared is {self.chi2[index]:.3g}, against "
                    f"{np.median(self.chi2):.3g} in a usual epoch"
                )
            elif stands_out(self.strain, BAD_STRAIN):
                found[index] = (
                    "its knots' places, fluxes or sizes do not follow from the epochs around it"
                )
        return found


def _strain(solution: JetSolution) -> Array:
    """A step is blamed on an epoch only as far as the steps on both its sides are large."""
    jet, shines = solution.jet, solution.shines
    prior = solution.objective.prior(jet)
    steps = np.pad(prior.log_steps(jet)[..., FLUX] ** 2, [(1, 1), (0, 0)], "edge")
    squares = np.minimum(steps[:-1], steps[1:]) + np.sum(prior.innovations(jet) ** 2, axis=2)
    return squares.sum(axis=1) / (3 * shines.sum(axis=1))


def find_warnings(
    counts: range, solution: JetSolution, jet: Kinematics, quality: Quality, names: Sequence[str]
) -> list[str]:
    """What a fit leaves in doubt, with what to try. `names` are the epochs' files."""
    found = [
        f"{names[index]!r} is fitted badly: {reason}. Look at its residual, check its date and "
        "calibration, and try without it."
        for index, reason in quality.faults().items()
    ]
    share = float(np.median(quality.highest / quality.peak))
    if share > POOR_FIT and np.median(quality.highest / quality.noise) > NOT_NOISE:
        found.append(
            f"The model leaves {share:.0%} of the peak in a usual epoch, so the speeds may be "
            "wrong beyond their errors. Look at the residuals, and try a higher effort or maxknots."
        )
    return (
        found
        + _about_core(solution, jet, names)
        + _about_count(counts, solution, jet)
        + _about_motions(jet)
    )


def _about_core(solution: JetSolution, jet: Kinematics, names: Sequence[str]) -> list[str]:
    def files(epochs: Array) -> str:
        return short_list([repr(names[index]) for index in np.flatnonzero(epochs).tolist()], 4)

    if (away := jumps(solution, jet)).any():
        return [
            f"The core leaves its place in {files(away)}, as it would if a knot or a field source "
            "were taken for a core that faded. If the epochs are aligned on it, set core='origin'."
        ]
    found, outshone = [], solution.outshone
    sure = solution.links.core_probability(solution.separate) * np.isfinite(solution.links.origins)
    if sure.mean() < SURE_CORE and not solution.objective.aligned:
        found.append(
            f"The core is in doubt in {files(sure < SURE_CORE)}. Mark it as track 0 in estimates, "
            "or set core='origin' if it fades and the epochs are aligned on it."
        )
    if 2 * outshone.sum() > len(outshone):
        found.append(
            f"The brightest feature is not the core in {files(outshone)}. Look at the figure; to "
            "choose another core, mark it as track 0 in estimates."
        )
    return found


def _about_count(counts: range, solution: JetSolution, jet: Kinematics) -> list[str]:
    edits, found = solution.objective.edits, []
    given, fitted = (
        edits.tracks.keys() - {0} - edits.unlinked,
        len(solution.jet.knots) - len(edits.unlinked),
    )
    if len(counts) > 1 and fitted == counts[-1]:
        found.append(f"All {fitted} knots that maxknots allows are used, and more may be needed.")
    if lost := sorted(given - {track.label for track in jet.tracks}):
        found.append(f"The data show no flux on {_tracks(lost)} of estimates. Check the positions.")
    elif len(jet.tracks) < counts[0]:
        found.append(f"The data show only {len(jet.tracks)} of the {counts[0]} knots asked for.")
    if disputed := [track.label for track in jet.tracks if "disputed" in track.doubts]:
        found.append(
            f"The data disagree with estimates on {_tracks(disputed)}: some of its places have "
            "no flux, or the fit is held back from emission beside them. Check those rows."
        )
    added = [track.label for track in jet.tracks if track.label not in given]
    if given and added and len(counts) > 1:
        found.append(
            f"The search added {_tracks(added)} to those of estimates. To fit yours alone, set "
            f"nknots={len(given)}."
        )
    return found


def _about_motions(jet: Kinematics) -> list[str]:
    found = []
    if not any(track.motion for track in jet.tracks):
        found.append("No knot shines in as many epochs as a speed needs (minepochs).")
    if unsure := [track.label for track in jet.tracks if "ambiguous" in track.flags]:
        found.append(
            f"A linking at another speed fits about as well for {_tracks(unsure)}. The epochs may "
            "be too sparse for this jet. To settle it, set maxspeed or give estimates."
        )
    if confused := [track.label for track in jet.tracks if "confused" in track.flags]:
        found.append(
            f"The residuals have artefacts nearly as bright as {_tracks(confused)}, which may be "
            "blobs that line up by chance. The error of such a speed is made as large as the "
            "speed. Visibilities have fewer artefacts than maps."
        )
    speeds = {t.label: t.values["beta_app"].value for t in jet.tracks if t.motion}
    if too_fast := [label for label, beta in speeds.items() if beta > FASTEST_KNOWN]:
        found.append(
            f"No known jet is as fast as {_tracks(too_fast)}. Check the redshift, and set maxspeed."
        )
    if held := [track.label for track in jet.tracks if "limited" in track.flags]:
        found.append(f"maxspeed holds back {_tracks(held)}, whose speed is thus no measurement.")
    if inward := [track.label for track in jet.tracks if "inward" in track.flags]:
        found.append(
            f"The motion is inward in {_tracks(inward)}, which is rare in real jets. A feature may "
            "be changing its shape, or the epochs be too sparse for a fast jet. Look at the figure."
        )
    return found


def _tracks(labels: list[int]) -> str:
    return f"track{'s' * (len(labels) > 1)} {short_list(list(map(str, labels)), 10)}"
