"""What is to be fitted to visibilities. Offsets and sizes are in arcseconds, and fluxes in Jy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.model.gaussians import Array, Ellipse

FREE_VALUES = {"point": 3, "circle": 4, "ellipse": 6}


@dataclass(frozen=True)
class Guess:
    """`offset` is east and north of the phase centre, and `shape` is before any beam.

    `fixed` has those of f, x, y, a (major axis), b (axial ratio) and p that stay as given.
    """

    flux: float
    offset: Array
    shape: Ellipse
    fixed: str = ""


@dataclass(frozen=True)
class Problem:
    """`counts` are the numbers of components to try; with none, the guesses are only polished.

    `gain_error` is the rms of the stations' gains, or None to have it measured.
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
