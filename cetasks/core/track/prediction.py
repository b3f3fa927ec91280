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
            way_in_time=self._way,
            log_time_ahead=np.log(span),
            log_epochs_ahead=np.log(np.abs(self._epoch - knots.epoch[last])),
            log_count=np.log(count),
            is_new=count == 1,
            epochs_missed=(np.abs(knots.epoch[last] - knots.epoch[oldest]) + 1) / count - 1,
            log_radius=np.log(radius),
            log_opening_angle=np.log(width / radius),
            predicted_log_flux=self.value[2, 0],
            excess_flux=knots.excess_flux[last],
            off_axis=knots.off_axis[last],
            log_error_along=np.log(self.error[0] / width),
            log_error_across=np.log(self.error[1, 0] / width),
            log_errors_of_flux_and_size=np.log(self.error[2:, 0]),
            travel_in_widths=self.slope[0] * span / width,
            travel_in_radii=(self.value[0, 0] - knots.radius[last]) / radius,
            log_scatter_of_jet=np.log(trends.scatter[0]),
            knots_inside=knots.inner[last],
            knots_outside=knots.outer[last],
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
        lengths, step_length = np.array([width, radius]), np.hypot(*step[:2])
        # An input has two columns if it is of both fits, or is in widths and then in radii.
        own = feature_matrix(
            pull_along=pull[0],
            pull_across=np.abs(pull[1]),
            pull_of_flux=pull[2],
            pull_of_size=pull[3, 0],
            surprise_of_place=surprise[:2].sum(axis=0),
            surprise_of_all=surprise[:, 0].sum(axis=0),
            minus_log_density=surprise.sum(axis=0) + np.log(error.prod(axis=0) / radius**2) + 6,
            miss_along=way * miss[0, 0] / width,
            miss_length=np.hypot(*miss[:2, 0]) / lengths,
            step_along=step[0] / lengths,
            step_across=np.abs(step[1]) / radius,
            step_in_widths=step_length / width,
            step_in_spacings=step_length / knots.spacing[[row, last]],
            steps_of_flux_and_size=step[2:],
            miss_of_flux=np.abs(miss[2, 0]),
            ends_are_points=knots.campaign.size[[row, last]] == 0,
            excess_flux=knots.excess_flux[row],
            excess_size=knots.excess_size[row],
            off_axis=knots.off_axis[row],
            knots_inside=knots.inner[row],
            more_knots_outside=way * (knots.outer[row] - knots.outer[last]),
            more_knots_inside=way * (knots.inner[row] - knots.inner[last]),
        )
        return Candidates(track, row, np.hstack([self._features[track], own]))
