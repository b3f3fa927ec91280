"""The input of a fit to one plane: the data and constraints, and how to search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.bounds import Range
from cetasks.core.model.gaussians import COLUMNS, Array, peaks_scaled


@dataclass(frozen=True)
class Guess:
    """One line of the user's estimates.

    `gaussian` (6,) is in image units and pixels. `pa` is its position angle on the sky in degrees,
    which the covariance of a round Gaussian does not hold. `fixed` has imfit's letters for the
    values that stay as given: f (peak), x, y, a (major axis), b (axial ratio) and p (position
    angle).
    """

    gaussian: Array
    pa: float
    fixed: str = ""


@dataclass(frozen=True)
class Problem:
    """The pixels to fit, and what is known about them. Positions count from `plane[0, 0]`.

    - `plane` (nx, ny): brightness in image units; NaN marks pixels that are not to be fitted.
    - `to_sky` (2, 2): turns pixel offsets into arcseconds east and north.
    - `beam` (2, 2): the restoring beam's covariance in pixels squared, if the image has one.
    - `bounds`: ranges of peak (image units), x and y (pixels), major and minor (FWHM in arcseconds)
      and pa (degrees).
    - `one_sign`: components without an estimate share the sign of the strongest feature.
    - `offset`, `free_offset`: the zero level, and whether it is fitted.
    - `rms`, `noise_map` (nx, ny): the noise if the user gave it; the map is NaN where unknown.
    - `surroundings`: a wider cut of the image for measuring noise, with `plane` at `inset` in it.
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

    @property
    def widest_cut(self) -> Array:
        """`surroundings`, or the plane itself if there are none."""
        return self.plane if self.surroundings is None else self.surroundings

    def normalised(self, baseline: float, scale: float) -> Problem:
        """The same problem for (plane - baseline) / scale. A noise map stays in image units."""

        def rescaled(plane: Array) -> Array:
            values = plane.astype(np.float64 if plane.size < 1 << 21 else plane.dtype, order="C")
            values -= baseline
            values /= scale
            return values

        bounds = dict(self.bounds)
        if "peak" in bounds:
            bounds["peak"] = (bounds["peak"][0] / scale, bounds["peak"][1] / scale)
        by_scale = peaks_scaled(np.ones(COLUMNS), scale)
        return replace(
            self,
            plane=rescaled(self.plane),
            surroundings=None if self.surroundings is None else rescaled(self.surroundings),
            guesses=tuple(replace(g, gaussian=g.gaussian / by_scale) for g in self.guesses),
            bounds=bounds,
            offset=0.0,
            rms=self.rms and self.rms / scale,
        )


@dataclass(frozen=True)
class ClassicSettings:
    """The settings of the method of Caproni et al. (2011); see `core/paper`.

    Zero `samples` or `iterations` means the paper's choice for the number of components.
    """

    samples: int = 0
    iterations: int = 0
    runs: int = 3
    elite_fraction: float = 0.05
    alpha: float = 0.9
    q: float = 5


@dataclass(frozen=True)
class Strategy:
    """How to search.

    `counts` are the numbers of components to try. If it is empty, the fit is as imfit's: one
    component for each estimate, or else one. With `automatic` the scan over `counts` stops by
    itself. `objective` is 'lsq' or 'sprod', and `effort` scales the length of the search.
    `classic` and `checkpoint`, a folder, are for the `method` 'classic' alone.
    `weighted_mean` reports the paper's equation 10 in place of the best sample.
    """

    counts: range = range(0)
    automatic: bool = False
    classic: ClassicSettings | None = None
    objective: str = "lsq"
    effort: float = 1.0
    seed: int = 0
    method: str = "hybrid"
    checkpoint: str = ""
    weighted_mean: bool = False
