"""What is to be fitted in one plane, and what a fit gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from cetasks.core.model.bounds import Range
from cetasks.core.model.gaussians import Array


@dataclass(frozen=True)
class Guess:
    """A starting Gaussian, and which of f, x, y, a, b (axial ratio) and p stay as given.

    `pa` is the angle on the sky in degrees, which a round Gaussian would not remember.
    """

    gaussian: Array
    pa: float
    fixed: str = ""


@dataclass(frozen=True)
class Problem:
    """Positions count from `plane[0, 0]`, and NaN marks pixels that are not to be fitted.

    `to_sky` turns pixel offsets into arcseconds east and north, and `beam` is a covariance in
    pixels. `bounds` are in image units, pixels, arcseconds (FWHM) and degrees. `surroundings`
    is a wider cut of the image for measuring noise, with `plane` at `inset` within it.
    `one_sign` makes unguided components share the sign of the strongest feature. `noise_map` is
    the user's rms at each pixel of `plane`, NaN where it is not known.
    """

    plane: Array
    to_sky: Array
    beam: Array | None = None
    guesses: tuple[Guess, ...] = ()
    bounds: Mapping[str, Range] = field(default_factory=dict)
    comptype: str = "ellipse"
    one_sign: bool = True
    offset: float = 0.0
    free_offset: bool = False
    rms: float | None = None
    surroundings: Array | None = None
    inset: tuple[int, int] = (0, 0)
    noise_map: Array | None = None


@dataclass(frozen=True)
class ClassicSettings:
    """Zero samples or iterations mean the paper's choice for the number of components."""

    samples: int = 0
    iterations: int = 0
    runs: int = 3
    elite_fraction: float = 0.05
    alpha: float = 0.9
    q: float = 5


@dataclass(frozen=True)
class Strategy:
    """How to search. `counts` are the numbers of components to try; none means as imfit does."""

    counts: range = range(0)
    automatic: bool = False
    classic: ClassicSettings | None = None
    objective: str = "lsq"
    effort: float = 1.0
    seed: int = 0
