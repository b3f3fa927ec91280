"""How the knots of one jet behave. Every number is measured from the tracks.

The values here are where the measurement starts, and their widths say how far the tracks may move
them. All are ratios, so that no scale of length, time or flux is built in.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array


class _Prior(NamedTuple):
    centre: Array
    width: Any
    is_logarithm: bool


def _factor(value: Any, width: Any = 1.0) -> Any:
    """A positive number, with the deviation of its logarithm."""
    return _Prior(np.log(np.atleast_1d(value)), width, True)


def _term(value: Any, width: Any = 1.0) -> Any:
    return _Prior(np.atleast_1d(value), width, False)


class Habits(NamedTuple):
    """Each is a column of alternatives. Triples are for angle, log flux and log size.

    A knot's age is counted in e-folds of its distance from the core.
    """

    # The scatter of a position along the jet is the quadratic sum of four parts.
    scatter_floor: Array = _factor(0.02, 1.5)  # of the usual distance; holds the core's jitter
    scatter_per_size: Array = _factor(0.12)
    scatter_per_distance: Array = _factor(0.015)
    scatter_per_error: Array = _factor(0.7)
    scatter_dimness: Array = _term(0.05, 0.15)  # a power of the flux
    scatter_across: Array = _factor(0.8, 0.5)  # of that along
    scatter_memory: Array = _factor(0.1)  # the part of it that stays, for each usual gap
    position_tails: Array = _factor(6.0, 0.7)
    trait_tails: Array = _factor(5.0, 0.7)
    upset_odds: Array = _factor(0.04)  # of a jump in everything at once
    upset_size: Array = _factor(2.5, 0.3)  # in the usual deviations
    lasting_odds: Array = _factor(0.3)  # of an outlier being a step that stays

    speed: Array = _factor(0.1, 3.0)  # in usual distances for each usual gap
    speed_spread: Array = _factor(0.35, 0.6)  # between knots, as a share of it
    speed_change: Array = _factor(0.15, 0.8)  # as a share, for each e-fold
    standing_odds: Array = _factor(0.2)

    noise: Array = _factor([0.005, 0.2, 0.2], 0.8)
    slope: Array = _term([0.0, -1.0, 0.6], [0.2, 1.0, 0.5])  # for each e-fold
    slope_spread: Array = _factor([0.06, 0.5, 0.2], 0.8)  # between knots
    drift: Array = _term([0.0, 0.0, 0.0], [0.1, 0.5, 0.2])  # for each usual distance travelled
    walk_with_age: Array = _factor([0.04, 0.2, 0.1])
    walk_with_time: Array = _factor([0.005, 0.06, 0.03])  # for each usual gap

    miss_odds: Array = _factor(0.3)  # at the faint limit
    miss_fading: Array = _term(0.4, 0.5)
    miss_again: Array = _factor(1.5, 0.7)
    end_odds: Array = _factor(0.2)  # at the faint limit and the usual distance
    end_fading: Array = _term(1.0, 0.8)
    end_ageing: Array = _term(2.0, 2.0)
    end_distance: Array = _term(0.5)

    split_odds: Array = _factor(0.015, 1.2)
    split_separation: Array = _factor(0.6, 0.5)  # on one axis, in the halves' size

    @classmethod
    def of(cls, vectors: Array) -> Habits:
        """From one vector like `CENTRE`, or from rows of them."""
        columns, values = np.atleast_2d(vectors).T[..., None], {}
        for name, place in _PLACES.items():
            value = columns[place] if len(place) > 1 else columns[place[0]]
            values[name] = np.exp(value) if _PRIORS[name].is_logarithm else value
        return cls(**values)


def starting(speed: float) -> Array:
    vector = CENTRE.copy()
    vector[_PLACES["speed"]] = np.log(speed)
    return vector


def log_prior(vectors: Array) -> Array:
    return -np.sum(((vectors - CENTRE) / WIDTH) ** 2, axis=-1) / 2


_PRIORS: dict[str, _Prior] = Habits._field_defaults
CENTRE = np.concatenate([prior.centre for prior in _PRIORS.values()])
WIDTH = np.concatenate([prior.width * np.ones_like(prior.centre) for prior in _PRIORS.values()])
_NAMES = np.repeat(list(_PRIORS), [len(prior.centre) for prior in _PRIORS.values()])
_PLACES = {name: np.flatnonzero(name == _NAMES) for name in _PRIORS}
