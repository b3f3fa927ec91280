"""Where each track should be in a new epoch, and how well the components there agree.

Four values are followed: position along the jet and across it, log flux and log size. Each is
fitted over the track's latest components by a straight line, with a Gaussian prior on its slope:

    slope = (S_ty + k m) / (S_tt + k),  k = (scatter / spread)^2

S are the weighted sums about the means, and m, the scatter and the spread are the jet's `Trends`.
So a young track moves as the jet does, and an old one as it has itself. The misses from these
lines are the inputs of a network, which gives the log odds of a link against none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import unit
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.network import feature_matrix

# All are chosen, not measured. They shape the networks' inputs, so a change needs a new training.
HISTORY = 12  # components of a track that its lines are fitted to
FORGETTING = 0.7, 1.0  # the weight of each over that of the next newer one, in two fits
NEAREST = 4  # components of the new epoch that a track is compared with
SLOPE_SHARE = 0.2  # of the jet's usual rate, added to the spread of the rates


class Candidates(NamedTuple):
    """Possible links, each of a `track` (its index among those predicted) to a `row` of the jet."""

    track: Array
    row: Array
    features: Array


class Prediction:
    """Of many tracks at once, each for an `epoch` of its own.

    `history` has their rows, the newest first, of shape (tracks, HISTORY) and filled up with -1.
    `way` is 1 if time runs forwards, and -1 if backwards. `value`, `error` and `slope` have the
    shape (4 values, 2 fits, tracks). Positions are turned so that `outwards` is their first axis.
    """

    def __init__(self, knots: Knots, trends: Trends, history: Array, epoch: Array, way: int):
        self._knots, self._epoch, self._way = knots, epoch, way
        self._last = last = history[:, 0]
        weight = (history >= 0) * np.power.outer(FORGETTING, np.arange(HISTORY))[:, None]
        total = weight.sum(axis=-1)

        def mean(values: Array) -> Array:
            return np.einsum("...h,...h", values, weight) / total

        self.outwards = unit(mean(knots.place[history])[0])
        self._width = mean(knots.width[history])[0]
        # Across the jet, knots scatter as much as along it, with a third of the spread in speed.
        usual = trends.rates[:, None, last][[0, 0, 1, 2]]
        spread = trends.spread[[0, 0, 1, 2], None, None] + SLOPE_SHARE * np.abs(usual)
        scatter = trends.scatter[[0, 0, 1, 2], None, None] * np.ones(len(last))
        usual[1], spread[1], scatter[:2] = 0, spread[1] / 3, scatter[:2] * self._width

        values = self._values(history, self.outwards[:, None])[:, None]
        middle, centre = mean(knots.time[history]), mean(values)
        time, firmness = knots.time[history] - middle[..., None], (scatter / spread) ** 2
        baseline = total * mean(time**2) + firmness
        self.slope = (total * mean(values * time) + firmness * usual) / baseline
        residuals = values - centre[..., None] - self.slope[..., None] * time
        variance = (total * mean(residuals**2) + 2 * scatter**2) / (total + 1)
        ahead = knots.times[epoch] - middle
        self.value = centre + self.slope * ahead
        self.error = np.sqrt(variance * (1 + 1 / total + ahead**2 / baseline))
        self._features = self._describe(history, trends)

    def _values(self, rows: Array, outwards: Array) -> Array:
        knots = self._knots
        place = knots.place[rows] / outwards
        return np.array([place.real, place.imag, knots.log_flux[rows], knots.log_size[rows]])

    def _describe(self, history: Array, trends: Trends) -> Array:
        """A row for each track: its age, its place in the jet, and how sure its lines are."""
        knots, last, width = self._knots, self._last, self._width
        count = np.sum(history >= 0, axis=1)
        oldest = history[np.arange(len(last)), count - 1]
        span = np.abs(knots.times[self._epoch] - knots.time[last]) + 0.05
        radius = knots.radius[last] + width / 4
        return feature_matrix(
            self._way,
            np.log(span),
            np.log(np.abs(self._epoch - knots.epoch[last])),
            np.log(count),
            count == 1,
            (np.abs(knots.epoch[last] - knots.epoch[oldest]) + 1) / count - 1,  # epochs missed
            np.log(radius),
            np.log(width / radius),
            self.value[2, 0],
            knots.excess_flux[last],
            knots.off_axis[last],
            *np.log(self.error[0] / width),
            np.log(self.error[1, 0] / width),
            *np.log(self.error[2:, 0]),
            *(self.slope[0] * span / width),
            (self.value[0, 0] - knots.radius[last]) / radius,
            np.log(trends.scatter[0]),
            knots.inner[last],
            knots.outer[last],
        )

    def candidates(self) -> Candidates:
        """Each track with the components nearest to its predicted place, or to its last one."""
        knots, way = self._knots, self._way
        rows = knots.epoch_rows[self._epoch]
        expected = (self.value[0, 0] + 1j * self.value[1, 0]) * self.outwards
        apart = np.minimum(
            np.abs(knots.place[rows] - expected[:, None]),
            2 * np.abs(knots.place[rows] - knots.place[self._last, None]),
        )
        order = np.argsort(np.where(rows < 0, np.inf, apart), axis=1, kind="stable")
        nearest = np.take_along_axis(rows, order[:, :NEAREST], axis=1)
        track, row = np.nonzero(nearest >= 0)[0], nearest[nearest >= 0]

        last, outwards, error = self._last[track], self.outwards[track], self.error[..., track]
        values = self._values(row, outwards)
        miss = values[:, None] - self.value[..., track]
        step = way * (values - self._values(last, outwards))
        width = (self._width[track] + knots.width[row]) / 2
        radius = (knots.radius[last] + knots.radius[row] + width / 2) / 2
        pull = way * miss / error
        surprise = 2.5 * np.log1p(pull**2 / 4)  # minus the log of Student's t with 4 degrees
        own = feature_matrix(
            *(*pull[0], *np.abs(pull[1]), *pull[2], pull[3, 0]),
            *surprise[:2].sum(axis=0),
            surprise[:, 0].sum(axis=0),
            *(surprise.sum(axis=0) + np.log(error.prod(axis=0) / radius**2) + 6),
            way * miss[0, 0] / width,
            *(np.hypot(*miss[:2, 0]) / length for length in (width, radius)),
            *(step[0] / length for length in (width, radius)),
            np.abs(step[1]) / radius,
            *(np.hypot(*step[:2]) / d for d in (width, knots.spacing[row], knots.spacing[last])),
            *step[2:],
            np.abs(miss[2, 0]),
            *(knots.campaign.size[end] == 0 for end in (row, last)),
            *(v[row] for v in (knots.excess_flux, knots.excess_size, knots.off_axis, knots.inner)),
            *(way * (rank[row] - rank[last]) for rank in (knots.outer, knots.inner)),
        )
        return Candidates(track, row, np.hstack([self._features[track], own]))
