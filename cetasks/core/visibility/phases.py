"""A test of whether the phases are calibrated. It only feeds a warning: `gains.py` solves them.

If each station's phase errs by s radians rms, a baseline keeps the coherence exp(-s^2). That loss
is measured in two ways, neither of which a model that is too simple can mimic: against the closure
phases, which station errors leave alone (Jennison 1958), and between baselines that cross in the uv
plane.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from cetasks.core.model.gaussians import Array, pack
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.fourier import predict
from cetasks.core.visibility.gains import SegmentRatios, compare

# Chosen, not measured. The `uv_seeds` benchmark shows their verdict on real files.
UNCALIBRATED = 0.5  # radians a station: a baseline then keeps under 80 % of its coherence
CLEAR_PHASE = 3.0  # a segment of this signal-to-noise ratio has a phase good to 20 degrees
FEWEST_TRIANGLES = 6  # of fewer, the mean closure says nothing
LEAST_COHERENCE = 0.05  # less cannot be told from none
PHASES_ALONE = 2.0  # times the scatter of the log amplitudes
FEW_STATIONS = 128  # are enough to judge an array's phases by
NEIGHBOURS = 12  # segments in the uv plane, among which one of another baseline is sought
FEWEST_PAIRS = 30  # the mean cosine of so many random phases is within 0.13 of zero
SMOOTH = 0.8  # the coherence along tracks from which phases can be compared across them


def station_phases(data: Visibilities, dataset: VisibilityData) -> float:
    """The rms of the stations' phase errors in radians, or at least what can be shown of it.

    One source that the model lacks turns the phases as stations would. So what counts is the error
    that remains with a point added at the residual's highest peak.
    """
    normalised, segments, residual = dataset.normalised, dataset.segments, dataset.residual
    noise = residual.thermal or residual.noise.variance
    error = _against_model(segments, residual.ratios, noise)
    if error > UNCALIBRATED:
        place = normalised.per_beam @ dataset.highest_peak((1, -1)).place
        point = predict(pack(1, place, np.zeros((2, 2)))[None], normalised.uv)
        left, weights = normalised.values - residual.model, normalised.weights
        point *= np.vdot(point, weights * left).real / normalised.power
        ratios, _, thermal = compare(segments, left - point, weights, residual.model + point)
        error = min(error, _against_model(segments, ratios, thermal or noise))
    return max(error, _across_tracks(data, segments))


def _across_tracks(data: Visibilities, segments: Segments) -> float:
    """The phase error from baselines that cross, without any model.

    The sky has one phase at each place in the uv plane. So another baseline that comes nearer to a
    segment than its own next segment does must agree with it at least as well.
    """
    weights, sums = segments.total(data.weights), segments.total(data.weights * data.values)
    places = np.column_stack(
        [segments.total(data.weights * axis) / weights for axis in (data.u, data.v)]
    )
    phasors = np.exp(1j * np.angle(sums))
    baselines = (
        segments.first % segments.stations * segments.stations + segments.second % segments.stations
    )
    order = np.argsort(baselines, kind="stable")
    own, following = (side[np.diff(baselines[order]) == 0] for side in (order[:-1], order[1:]))
    if len(own) < FEWEST_PAIRS:
        return 0.0
    steps = np.hypot(*(places[following] - places[own]).T)
    distances, near = KDTree(np.vstack([places, -places])).query(places[own], NEIGHBOURS)
    rivals = (distances < steps[:, None]) & (
        baselines[near % len(segments)] != baselines[own, None]
    )
    paired = rivals.any(axis=1)
    if paired.sum() < FEWEST_PAIRS:
        return 0.0
    nearest = near[paired, rivals[paired].argmax(axis=1)]
    reference = phasors[own[paired]].conj()
    along = (phasors[following[paired]] * reference).real.mean()
    across = (np.append(phasors, phasors.conj())[nearest] * reference).real.mean()
    return _rms(across / along) if along > SMOOTH else 0.0


def _rms(coherence: float) -> float:
    """Of each of two stations' phases, for them to leave this coherence."""
    return float(np.sqrt(abs(np.log(np.clip(coherence, LEAST_COHERENCE, 1)))))


def _against_model(segments: Segments, ratios: SegmentRatios, noise: float) -> float:
    """The phase error from the data's ratio to the model.

    What a model misses changes little from scan to scan, and shows in the amplitudes too. So only
    phases that jump count, or those that are far worse than the amplitudes.
    """
    ratio, power = ratios.ratio, ratios.power
    clear = power * np.abs(ratio) ** 2 > CLEAR_PHASE**2 * noise
    if not clear.any():
        return 0.0
    phasors = _by_interval(segments, np.where(clear, np.exp(1j * np.angle(ratio)), 0))
    lasting = _of_stations(phasors)
    jumping = _of_stations(phasors[1:] * phasors[:-1].conj()) / np.sqrt(2)
    amplitudes = np.log(np.abs(ratio[clear])).std()
    return max(jumping, lasting if lasting > PHASES_ALONE * amplitudes else 0.0)


def _of_stations(phasors: Array) -> float:
    """The phase error from unit `phasors` (intervals, stations, stations).

    Noise and structure scatter the closure phases, and a station's phase does not. So the coherence
    that the closures imply is compared with that of the baselines.
    """
    present = np.abs(phasors)
    sides = present @ present * present  # how many triangles each segment is in
    if sides.sum() < 6 * FEWEST_TRIANGLES:
        return 0.0
    closure = (phasors @ phasors * phasors.conj()).real.sum() / sides.sum()
    coherence = (phasors.real * sides).sum() / sides.sum()
    return _rms(coherence / np.cbrt(closure)) if closure > LEAST_COHERENCE else 0.0


def _by_interval(segments: Segments, values: Array) -> Array:
    """Unit phasors as a Hermitian matrix of stations for each interval."""
    count = min(segments.stations, FEW_STATIONS)
    interval, first = np.divmod(segments.first, segments.stations)
    second = segments.second % segments.stations
    kept = np.maximum(first, second) < count
    matrices = np.zeros((len(segments.times), count, count), complex)
    matrices[interval[kept], first[kept], second[kept]] = values[kept]
    matrices += matrices.conj().swapaxes(1, 2)
    return matrices / np.maximum(np.abs(matrices), 1e-30)
