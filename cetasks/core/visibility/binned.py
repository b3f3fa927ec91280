"""Binned visibilities as a least-squares problem, in the form that the search asks for.

This is the `Measurements` protocol of `core/search/protocol.py`. Complex data become two rows of
real numbers, multiplied by the roots of their weights. Where the fit has gains, every product is
taken through `Whitening`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, VARIANCES, XX, Array
from cetasks.core.model.shapes import Circle, Shape
from cetasks.core.optimise.levenberg import Linearisation
from cetasks.core.visibility.fourier import Transform
from cetasks.core.visibility.imaging import Imager
from cetasks.core.visibility.shapes import sources_of, spread_slopes
from cetasks.core.visibility.whitening import Whitening

CHUNK_BINS = 1 << 13  # whose Jacobian is held at once; it then stays in the cache
UNRELATED = 4.0  # as for points 1.7 beams apart, or sizes a factor of 2.7 apart; a convention


class Spectra(NamedTuple):
    """The spectra of the `hosts` (k, 6), the sources that the bins were built around.

    The search knows no indices, and reorders its components. So each takes the spectrum of the host
    that is nearest in place and size, and a flat one if none is near. `table` (k + 1, bins) has a
    row for each host and then the flat one. `beam` is the trace of the beam's covariance.
    """

    hosts: Array
    table: Array
    beam: float

    def of(self, sources: Array) -> Array:
        """The factors (sources, bins) on each source's flux."""
        own, theirs = (x[:, VARIANCES].sum(axis=1) + self.beam for x in (sources, self.hosts))
        apart = np.square(sources[:, None, CENTRE] - self.hosts[:, CENTRE]).sum(axis=2)
        unlike = apart / (own[:, None] + theirs) + np.log(own[:, None] / theirs) ** 2
        return self.table[np.where(unlike.min(axis=1) < UNRELATED, unlike.argmin(axis=1), -1)]


class Chunk(NamedTuple):
    """Some of the bins. `gathering` turns their `values` (2, bins) into pulls on the gains."""

    transform: Transform
    values: Array
    spectra: Spectra | None
    gathering: Any = None

    def waves(self, sources: Array) -> Array:
        """Each source's weighted visibilities at unit flux (sources, 2, bins)."""
        return self.transform.waves(sources, self._spectra(sources))

    def _spectra(self, sources: Array) -> Array | None:
        return self.spectra.of(sources) if self.spectra and len(sources) else None

    def residual(self, sources: Array, waves: Array) -> Array:
        """The data less the sources, flat (2 bins,)."""
        flat = waves.reshape(len(waves), self.values.size)
        return self.values.ravel() - sources[:, PEAK].astype(np.float32) @ flat

    def rows(self, sources: Array, waves: Array, slopes: Array, residual: Array) -> Array:
        """The model's slopes by flux, x, y and each shape number in `slopes`; then the residual."""
        count, width = len(sources), XX + slopes.shape[-2]
        rows = np.empty((count * width + 1, residual.size), np.float32)
        by = rows[:-1].reshape(count, width, *self.values.shape)
        self.transform.fill_slopes(by, sources, waves, slopes, self._spectra(sources))
        rows[-1] = residual
        return rows


@dataclass(frozen=True)
class Binned:
    """Mean visibilities at `uv` (2, bins), in cycles a pixel.

    Each is rotated back by `turns`, the phase of the model that the bins were built around. Errors
    in the gains' amplitudes then move only the first row of `values` (2, bins), and errors in phase
    only the second. `values` are multiplied by `scales`, the roots of the weights. `beam` (2, 2) is
    a covariance in pixels, and `radius` the field in beams.
    """

    uv: Array
    turns: Array
    scales: Array
    values: Array
    beam: Array
    whitening: Whitening | None
    imager: Imager
    radius: float
    disk: bool = False
    spectra: Spectra | None = None

    def __len__(self) -> int:
        return len(self.scales)

    @property
    def weight(self) -> float:
        return float(self.scales @ self.scales)

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        sources, chunks = sources_of(shape, params, self.beam), self._chunks
        kept = chunks[0].waves(sources)

        def each() -> Iterator[tuple[Chunk, Array, Array]]:
            for chunk in chunks:
                waves = kept if chunk is chunks[0] else chunk.waves(sources)
                yield chunk, waves, chunk.residual(sources, waves)

        def gram() -> Array:
            slopes, places = _varied(shape, params)
            whole = np.zeros((params.size + 2,) * 2)
            whole[places[:, None], places] = self._gram(
                (chunk, chunk.rows(sources, waves, slopes, residual))
                for chunk, waves, residual in each()
            )
            return whole

        return self._gram((chunk, residual[None]) for chunk, _, residual in each()).item(), gram

    def curvature(self, sources: Array) -> Array:
        """The normal matrix (6 sources, 6 sources) of the sources' own six numbers."""
        slopes = np.eye(COLUMNS - XX)
        return self._gram(
            (chunk, chunk.rows(sources, chunk.waves(sources), slopes, chunk.values.ravel())[:-1])
            for chunk in self._chunks
        )

    def residual(self, shape: Shape, params: Array, offset: float) -> Array:
        return self._whitened(self._plain_residual(shape, params)[None])[0]

    def jacobian(self, shape: Shape, params: Array, offset: float) -> Array:
        sources, (slopes, places) = sources_of(shape, params, self.beam), _varied(shape, params)
        waves = self._whole.waves(sources)
        rows = self._whole.rows(sources, waves, slopes, self._whole.residual(sources, waves))
        rows = self._whitened(rows)
        jacobian = np.zeros((params.size + 2, rows.shape[1]), np.float32)
        jacobian[places] = rows
        return jacobian

    def profiles(self, shape: Shape, params: Array) -> Array:
        waves = self._whole.waves(sources_of(shape, params, self.beam))
        return self._whitened(waves.reshape(len(params), -1))

    def residual_map(self, residual: Array) -> tuple[Array, Array]:
        along, across = residual[: self.values.size].reshape(2, -1)
        return self.imager.prominent((along + 1j * across) * self._restoring, self.radius)

    def near(self, gaussians: Array, shape: Shape, subtracted: Array) -> Binned:
        """Every visibility bears on every component."""
        return replace(self, values=self._plain_residual(shape, subtracted).reshape(2, -1))

    def _plain_residual(self, shape: Shape, params: Array) -> Array:
        sources = sources_of(shape, params, self.beam)
        return self._whole.residual(sources, self._whole.waves(sources))

    def _whitened(self, rows: Array) -> Array:
        return rows if self.whitening is None else self.whitening.apply(rows)

    def _gram(self, parts: Iterator[tuple[Chunk, Array]]) -> Array:
        """In double precision, since the gains take nearly all of some directions."""
        gram: Any = 0
        pulls: Any = 0
        for chunk, rows in parts:
            columns = rows.T.astype(float, order="C" if self.whitening else "K")
            gram += columns.T @ columns
            if self.whitening:
                pulls += chunk.gathering @ columns
        return gram - self.whitening.explained(pulls) if self.whitening else gram

    @cached_property
    def _restoring(self) -> Array:
        return (self.scales * np.exp(2j * np.pi * self.turns)).astype(np.complex64)

    @cached_property
    def _whole(self) -> Chunk:
        return self._chunk(slice(None))

    @cached_property
    def _chunks(self) -> list[Chunk]:
        parts = (slice(start, start + CHUNK_BINS) for start in range(0, len(self), CHUNK_BINS))
        return [self._chunk(p, self.whitening and self.whitening.gathering(p)) for p in parts]

    def _chunk(self, part: slice, gathering: Any = None) -> Chunk:
        uv, values = (np.ascontiguousarray(array[:, part]) for array in (self.uv, self.values))
        transform = Transform(uv, self.disk, self.turns[part], self.scales[part])
        spectra = self.spectra and self.spectra._replace(table=self.spectra.table[:, part])
        return Chunk(transform, values, spectra, gathering)


def _varied(shape: Shape, params: Array) -> tuple[Array, Array]:
    """The slopes of the shape numbers that matter, and where the rows go in a full Jacobian."""
    slopes = spread_slopes(shape, params)
    if isinstance(shape, Circle):
        slopes = slopes[:, :1]
    places = COLUMNS * np.arange(len(params))[:, None] + np.arange(XX + slopes.shape[1])
    return slopes, np.append(places, params.size + 1)
