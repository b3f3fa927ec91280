"""What a call found, in the one typed form that every writer reads.

Angles on the sky are in arcseconds and position angles in degrees, unless a name says otherwise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from cetasks.core.image.noise.rmsmap import RmsMap
from cetasks.core.model.gaussians import COLUMNS, PEAK, Array, Ellipse
from cetasks.core.model.sky import ImageInfo
from cetasks.core.search.record import SearchRecord
from cetasks.measure.channels import by_channel


class Measured(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Deconvolved:
    """A component's shape without the beam, classified as imfit does.

    - "resolved": `size`, its `errors` and the deconvolved `peak` are given.
    - "limit": it may be a point, and `errors` holds the upper limit on its size.
    - "point": it is a point, with no upper limit.
    - "failed": it is far narrower than the beam.
    """

    kind: Literal["resolved", "limit", "point", "failed"]
    size: Ellipse = Ellipse(0, 0, 0)  # noqa: RUF009
    errors: Ellipse = Ellipse(0, 0, 0)  # noqa: RUF009
    peak: Measured | None = None


@dataclass(frozen=True)
class Component:
    """One fitted Gaussian.

    - `gaussian` (6,): peak, x, y, xx, xy, yy in the whole image's pixels.
    - `to_sky` (2, 2): turns pixel offsets there into arcseconds east and north.
    - `fixed`: imfit's letters for the values that were not fitted.
    - `direction`: longitude and latitude in radians. Its errors are in arcseconds along great
      circles, and `pixel_errors` the same in pixels.
    - `size`: the FWHM axes as seen through the beam.
    - `intrinsic`: the shape for sky models: zero for a point, and with a zero minor axis if it is
      resolved one way only.
    - `pixel_sum`: of the pixels inside its half maximum.
    """

    gaussian: Array
    to_sky: Array
    fixed: str
    peak: Measured
    flux: Measured
    pixel_errors: Array
    direction: tuple[float, float]
    direction_errors: Array
    size: Ellipse
    size_errors: Ellipse
    deconvolved: Deconvolved | None
    intrinsic: Ellipse
    pixel_sum: float
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class JetRow:
    """Lengths in milliarcseconds from the core.

    `unresolved` says that an axis cannot be told from zero, so that `tb` is a lower limit.
    `is_pointlike` says so of the major axis, in a component smaller than the beam.
    `size` is the geometric mean of the deconvolved axes, and `paper_size` equation 13.
    On a map, a component that is not clearly resolved has a `point_flux`, from a fit with the
    beam's shape, and an upper limit on its major axis, `size_limit`. `excess_noise` is the rms of
    the residual under it over the noise, if the errors allow for that.
    """

    flux: Measured
    r: Measured
    eta: Measured
    size: Measured
    resolution_limit: Measured
    tb: Measured
    unresolved: bool
    paper_size: Measured = Measured(math.nan, math.nan)  # noqa: RUF009
    point_flux: Measured = Measured(math.nan, math.nan)  # noqa: RUF009
    size_limit: float = math.nan
    excess_noise: float = math.nan
    is_pointlike: bool = False


@dataclass(frozen=True)
class Statistics:
    """The standard deviation and the root mean square of a set of pixels."""

    deviation: float
    rms: float


@dataclass
class PlaneFit:
    """The fit to one channel. Without components, `failure` says why.

    - `frequency` is in Hz, `velocity` in km/s, and `offset`, `noise` and `noise_map` in image
      units. `noise_map` is None where the noise was even.
    - `covariance` (6n, 6n) is that of peak, x, y, major, minor and position angle.
    - `statistics` are those of the data and of the residual.
    - `emission_left` (m, 2) holds the pixels of significant peaks in the residual.
    """

    channel: int
    frequency: float | None
    beam: Ellipse | None
    pixels: int = 0
    failure: str = ""
    components: list[Component] = field(default_factory=list)
    jet: list[JetRow] = field(default_factory=list)
    covariance: Array | None = None
    offset: Measured = Measured(math.nan, math.nan)  # noqa: RUF009
    rss: float = math.nan
    noise: float = math.nan
    statistics: tuple[Statistics, Statistics] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    record: SearchRecord = field(default_factory=SearchRecord)
    emission_left: Array = field(default_factory=lambda: np.empty((0, 2)))
    noise_map: RmsMap | None = None
    velocity: float = math.nan

    @property
    def gaussians(self) -> Array:
        return np.array([component.gaussian for component in self.components]).reshape(-1, COLUMNS)


@dataclass(frozen=True)
class Fit:
    """The result of one call.

    `arguments` are the call's, with `objective` and `errormode` as they were resolved, and
    `estimates` the lines of the user's file.
    """

    image: ImageInfo
    stokes: str
    channels: range
    arguments: dict[str, Any]
    estimates: list[str]
    planes: list[PlaneFit]
    notes: list[str]
    warnings: list[str]

    @property
    def components(self) -> list[tuple[PlaneFit, Component]]:
        return [(plane, component) for plane in self.planes for component in plane.components]

    @property
    def all_warnings(self) -> list[str]:
        return self.warnings + self.plane_warnings

    @property
    def plane_warnings(self) -> list[str]:
        """The planes' failures and warnings. In a cube each names its channels, and comes once."""
        said = [
            (plane.channel, bool(plane.failure), text)
            for plane in self.planes
            for text in ([plane.failure] if plane.failure else plane.warnings)
        ]
        return by_channel(said, is_cube=self.channels != range(1))

    @property
    def brightest_plane(self) -> PlaneFit:
        """What stands for a cube where there is room for one channel only."""
        return max(self.planes, key=lambda plane: np.abs(plane.gaussians[:, PEAK]).max(initial=-1))
