"""Synthetic maps on which the number of components is known, most of them awkward in one way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import CENTRE, Array, Ellipse, pack, render

from .synthetic import J1, J2, J3, OJ287_TWIN, correlated_noise, random_jet

BEAM = Ellipse(5, 4, 20).covariance
SIDES = 160, 160
RADIUS = np.hypot(*(np.indices(SIDES) - 80))


@dataclass(frozen=True)
class Sky:
    """A fit is right if it has as many components as `truth`, plus at most `spare`, and one
    within `reach` sigmas of each true source."""

    plane: Array
    truth: Array
    beam: Array
    spare: int = 0
    reach: float = 1.2

    def is_matched_by(self, found: Array) -> bool:
        if not 0 <= len(found) - len(self.truth) <= self.spare:
            return False
        apart = np.linalg.norm(self.truth[:, None, CENTRE] - found[:, CENTRE], axis=2)
        return bool(
            (apart.min(axis=1, initial=np.inf) < self.reach * self.truth[:, 3] ** 0.5).all()
        )


def _points(*sources: tuple[float, float, float]) -> Array:
    return np.array([pack(peak, place, BEAM) for peak, *place in sources]).reshape(-1, 6)


def _noise(seed: int, sides: tuple[int, int] = SIDES) -> Array:
    return correlated_noise(sides, BEAM * (0.5, 1)[seed % 2], np.random.default_rng(seed))


def _sky(truth: Array, seed: int, sides: tuple[int, int] = SIDES) -> Sky:
    return Sky(render(truth, sides) + _noise(seed, sides), truth, BEAM)


def _jet(seed: int) -> Sky:
    """Only the number is judged: close knots can trade places at a lower RSS than the truth's."""
    jet = (J1, J2, J3, OJ287_TWIN, random_jet(1 + seed // 5 % 8, seed))[seed % 5]
    return Sky(jet.noisy(seed), jet.gaussians, jet.beam, reach=np.inf)


def _few_beams(seed: int) -> Sky:
    side = 16 + 4 * (seed % 4)
    truth = _points((60, 0.35 * side, 0.4 * side), (25, 0.7 * side, 0.6 * side))
    return _sky(truth[: 1 + (seed % 3 > 0)], seed, (side, side))


def _no_noise(seed: int) -> Sky:
    side = (24, 100)[seed % 2]
    truth = _points((2183, 0.3 * side, 0.3 * side), (639 / (1 + seed), 0.7 * side, 0.6 * side))
    return Sky(render(truth, (side, side)), truth, BEAM)


def _close_knot(seed: int) -> Sky:
    truth = _points((3000, 80, 80), (900, 82.5, 81))
    return Sky(render(truth, SIDES) * (1 + 0.002 * _noise(seed + 50)) + _noise(seed), truth, BEAM)


def _cusp(seed: int) -> Sky:
    truth = _points((0, 80, 80), (9, 25, 130))
    cusp = 3000 / (1 + (RADIUS / 5) ** 2) ** 3
    return Sky(cusp + render(truth, SIDES) + _noise(seed), truth, BEAM, spare=3)


def _artefacts(seed: int) -> Sky:
    truth = _points((3e4, 80, 80), (15, 20, 30), (10, 135, 140))
    ripples = 40 * _noise(seed + 50) * np.exp(-((RADIUS / 12) ** 2))
    return Sky(render(truth, SIDES) + ripples + _noise(seed), truth, BEAM)


def _wing(seed: int) -> Sky:
    truth = _points((100, 80, 80), (600, 125, 125))
    return Sky(np.where(RADIUS < 60, _sky(truth, seed).plane, np.nan), truth[:1], BEAM)


def _diffuse(seed: int) -> Sky:
    return _sky(np.array([pack(50, (30, 40), BEAM), pack(3, (110, 100), 25 * BEAM)]), seed)


# Each kind of map, from a seed, and how many seeds are drawn.
KINDS: dict[str, tuple[Callable[[int], Sky], int]] = {
    "jets": (_jet, 50),
    "few beams": (_few_beams, 24),
    "noise": (lambda seed: _sky(_points(), seed, (64, 64)), 10),
    "no noise": (_no_noise, 4),
    "close knot": (_close_knot, 4),
    "cusp": (_cusp, 4),
    "artefacts": (_artefacts, 4),
    "wing": (_wing, 4),
    "diffuse": (_diffuse, 4),
}
