"""All that the search knows of its data, so that pixels and visibilities can share it.

A component is a row of `params`: a peak, a centre and three numbers that `shape` turns into its
form as seen through the beam. Positions are in units of about a pixel, and the brightest peak is
about one. Data are real numbers, already multiplied by the square roots of their weights.
"""

from __future__ import annotations

from typing import Protocol

from cetasks.core.model.gaussians import Array
from cetasks.core.model.shapes import Shape
from cetasks.core.optimise.levenberg import Linearisation


class LeastSquares(Protocol):
    """Enough for a polish."""

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        """The RSS, and a function for the Gram matrix of the rows that `jacobian` describes."""


class Measurements(LeastSquares, Protocol):
    """Few enough data to search on: a grid over a map, or binned visibilities."""

    def __len__(self) -> int: ...

    @property
    def weight(self) -> float:
        """The sum of the weights: the RSS if every datum were off by one."""

    def residual(self, shape: Shape, params: Array, offset: float) -> Array:
        """The data less the model, which may be empty."""

    def jacobian(self, shape: Shape, params: Array, offset: float) -> Array:
        """The model's slopes, six rows a component and one for the offset; then the residual."""

    def profiles(self, shape: Shape, params: Array) -> Array:
        """A row for each component, as if its peak were one."""

    def residual_map(self, residual: Array) -> tuple[Array, Array]:
        """Rows of x and y where a component could be put, and the residual's brightness there."""

    def near(self, gaussians: Array, shape: Shape, subtracted: Array) -> Measurements:
        """The data that bear on these Gaussians, less the components in `subtracted`."""


class Dataset(Protocol):
    """All the data of a fit, from which the search draws its Measurements."""

    @property
    def resolution(self) -> Array:
        """The covariance of the narrowest thing in the data, usually the beam."""

    def measurements(self, gaussians: Array, offset: float) -> Measurements:
        """A cheap stand-in for the data, most faithful near this model."""

    def is_compact(self, measurements: Measurements) -> bool:
        """Whether a move should refit all of these, rather than those `near` it."""

    def is_noise(self, measurements: Measurements, residual: Array) -> bool:
        """Whether the residual has no feature that noise could not have made."""
