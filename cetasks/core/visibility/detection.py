"""How high a peak must be to count as a source, and which peak of a map is the likeliest one.

In a smooth noise map the chance of a peak above z sigmas is about T exp(-z^2 / 2), where T counts
the trials in the region that is searched. T follows from the region's area and perimeter in beams
(the expected Euler characteristic; Worsley et al. 1996), so narrow bounds lower the threshold.

Without bounds the region is a million beams or more, but a source is likelier near the phase
centre than far out. So the chance of a false detection is shared among distances, and the
threshold rises slowly outwards: from 4.9 sigmas within 8 beams, to 6.2 at 100 and 6.8 at 500.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array

# The terms of T for a Gaussian beam, which depend only weakly on z.
TRIALS_PER_AREA = 2.0  # 8 ln(2) z / (2 pi)^1.5, at z = 5.5
TRIALS_PER_EDGE = 0.19  # sqrt(8 ln(2)) / (4 pi)
TRIALS_AT_A_POINT = 0.12  # 1 / (z sqrt(2 pi)), at z = 3

# Chances of a false detection. Conventions; the `uv_detection` benchmark measures the outcome.
ONE_MORE = 0.01  # of a further component, in the field that is being fitted
NEW_SOURCE = 0.003  # of a source within NEAR beams. All greater distances add twice as much
NEAR = 8.0
# The chi-squared that a noise peak earns by the freedom of its shape; judged by `uv_errors`.
SHAPE_PENALTY = {"point": 0.0, "circle": 3.0, "ellipse": 6.0, "disk": 6.0}
INDEX_PENALTY = 3.0  # the same for a spectral index: one more value, as a circle's size is


@dataclass(frozen=True)
class Region:
    """What the bounds leave to search: its lengths in beams, which may be infinite."""

    east: float
    north: float

    @classmethod
    def of(cls, box: Array, per_beam: Array) -> Region:
        """From the corners (2, 2) in pixels, and the matrix that turns beams into pixels."""
        return cls(*((box[1] - box[0]) * np.hypot(*np.linalg.inv(per_beam))).tolist())

    def noise_peak(self, radius: float, chance: float = ONE_MORE) -> float:
        """The z^2 that noise exceeds with this `chance`, within `radius` beams and the bounds."""
        east, north = min(self.east, 2 * radius), min(self.north, 2 * radius)
        area, edge = min(east * north, math.pi * radius**2), 2 * (east + north)
        trials = TRIALS_PER_AREA * area + TRIALS_PER_EDGE * edge + TRIALS_AT_A_POINT
        return 2 * math.log(trials / chance)

    def threshold(self, distance: float) -> float:
        """The z^2 that a new source must reach, `distance` beams from the origin."""
        radius = max(distance, NEAR)
        return self.noise_peak(radius, NEW_SOURCE / (1 + math.log(radius / NEAR)) ** 2)


class Peak(NamedTuple):
    """A peak of a dirty map, or with a negative `height` a trough, at `place` (2,) in beams.

    `height` squared is about the RSS that a component there would remove. `variance` is that of
    its map, whose `taper` is a FWHM in beams. `threshold` is `Region.threshold` at the place.
    """

    place: Array
    height: float
    variance: float
    taper: float
    threshold: float

    def stands_out(self, variance: float) -> bool:
        """Whether it is above noise of this variance, and above whatever else fills its map."""
        return self.height**2 > self.threshold * max(variance, self.variance)

    def margin(self, variance: float) -> float:
        """The RSS that it would remove, beyond its threshold in noise of this variance."""
        return self.height**2 - self.threshold * variance


NO_PEAK = Peak(np.zeros(2), 0.0, 0.0, 0.0, math.inf)


def likeliest(peaks: list[Peak], thermal: float, variance: float) -> Peak:
    """The peak with the best margin over `thermal` noise; if possible, one that stands out.

    Errors that go with the amplitude fill a tapered map most, so a peak there counts only if it
    stands out, against `variance` too.
    """

    def best(among: list[Peak]) -> Peak:
        return max(among, key=lambda peak: peak.margin(thermal), default=NO_PEAK)

    each = [best([p for p in peaks if p.taper == t]) for t in sorted({p.taper for p in peaks})]
    return best([peak for peak in each if peak.stands_out(variance)] or each[:1])
