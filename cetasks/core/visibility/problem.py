"""What is to be fitted to visibilities. Offsets and sizes are in arcseconds, and fluxes in Jy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.model.gaussians import Array, Ellipse

FREE_VALUES = {"point": 3, "circle": 4, "ellipse": 6}


@dataclass(frozen=True)
class Guess:
    """A starting component: `offset` (2,) east and north of the phase centre, and its own `shape`.

    `fixed` has a letter for each value that stays as given: f (flux), x (east), y (north), a (major
    axis), b (axial ratio) and p (position angle).
    """

    flux: float
    offset: Array
    shape: Ellipse
    fixed: str = ""


@dataclass(frozen=True)
class Problem:
    """What to fit, and how hard to search.

    `counts` are the numbers of components to try; with none, the guesses are only polished.
    `automatic` lets the scan over them stop early. `gain_error` is the rms of the stations' gains,
    or None to have it measured.
    """

    counts: range = range(1, 2)
    automatic: bool = False
    comptype: str = "circle"
    guesses: tuple[Guess, ...] = ()
    bounds: Mapping[str, Range] = field(default_factory=dict)
    gain_error: float | None = None
    effort: float = 1.0
    seed: int = 0

    def bound(self, name: str) -> Range:
        return self.bounds.get(name, UNBOUNDED)
