"""The sky as a sum of components whose fluxes may depend on frequency and on time.

At the frequency nu and the time t, component k has the flux

    (S_k + change_k(t)) (nu / reference)^index_k,

while its place and shape stay the same. S_k is the weighted mean over time, and the change has one
value in each solution interval. Most fits have neither indices nor changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import COLUMNS, PEAK, Array
from cetasks.core.visibility.data import chunks
from cetasks.core.visibility.fourier import Transform, as_complex, predict


@dataclass(frozen=True)
class Samples:
    """Where some visibilities, or their means in bins, were measured.

    `uv` is (2, n), and the rest (n,). `frequencies` are in Hz. `cell` numbers the groups of samples
    in each of which a component is to have a flux of its own, such as the bins of a light curve.
    """

    uv: Array
    frequencies: Array
    segment: Array
    cell: Array

    def __len__(self) -> int:
        return len(self.segment)

    def parts(self) -> Iterator[tuple[slice, Samples]]:
        """The samples in chunks that fit the cache, each with its place among all."""
        for part in chunks(len(self)):
            yield part, Samples(*(column[..., part] for column in vars(self).values()))


@dataclass(frozen=True)
class Sky:
    """`sources` (k, 6) are rows of flux, centre and covariance: of Gaussians, or else of disks.

    `indices` (k,) are the spectral indices about `reference`, in Hz. `varying` lists the components
    that vary, and `changes` (k, segments) holds each one's change in each segment's interval.
    `cell_changes` (k, cells) add to those in each cell of the samples. `norms` (k,) multiply the
    spectra while the search runs, so that a source's flux is its mean over the band.
    """

    sources: Array
    disk: bool = False
    reference: float = 1.0
    indices: Array | None = None
    varying: Array = field(default_factory=lambda: np.empty(0, int))
    changes: Array | None = None
    cell_changes: Array | None = None
    norms: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether every flux is the same at all frequencies and times."""
        return self.indices is None and self.changes is None and self.cell_changes is None

    def with_fluxes(self, fluxes: Array | float) -> Sky:
        """The same places, shapes and indices, with these steady fluxes."""
        sources = self.sources.copy()
        sources[:, PEAK] = fluxes
        return Sky(sources, self.disk, self.reference, self.indices)

    def changed(self, by_segment: Array) -> Sky:
        """With `by_segment` (varying, segments) added to the changes."""
        changes = np.zeros((len(self.sources), by_segment.shape[1]))
        changes[self.varying] = by_segment
        return replace(self, changes=changes if self.changes is None else changes + self.changes)

    def renormalised(self, norms: Array | None) -> Sky:
        """The same visibilities under other `norms`. Without any, fluxes are at the reference."""
        old, new = (np.ones(len(self.sources)) if x is None else x for x in (self.norms, norms))
        sources = self.sources.copy()
        sources[:, PEAK] *= old / new
        changes = None if self.changes is None else self.changes * (old / new)[:, None]
        return replace(self, sources=sources, changes=changes, norms=norms)

    def fluxes(self, samples: Samples) -> Array:
        """Each component's flux at the reference frequency: (k, n), or (k, 1) if steady."""
        fluxes = self.sources[:, PEAK, None]
        if self.changes is not None:
            fluxes = fluxes + self.changes[:, samples.segment]
        if self.cell_changes is not None:
            fluxes = fluxes + self.cell_changes[:, samples.cell]
        return fluxes.astype(np.float32)

    def spectra(self, frequencies: Array) -> Array:
        """Each component's flux (k, n) at `frequencies`, over that at the reference."""
        if self.indices is None:
            return np.ones((len(self.sources), len(frequencies)), np.float32)
        spectra = np.exp(self.indices[:, None].astype(np.float32) * self._logs(frequencies))
        return spectra if self.norms is None else spectra * self.norms[:, None].astype(np.float32)

    def waves(self, samples: Samples) -> Array:
        """Each component's visibilities (k, n) at unit flux."""
        transform = Transform(samples.uv, self.disk)
        return as_complex(transform.waves(self.sources, self.spectra(samples.frequencies)))

    def predict(self, samples: Samples) -> Array:
        """The visibilities (n,) of the whole sky."""
        if self.is_plain:
            return predict(self.sources, samples.uv, self.disk)
        model = np.empty(len(samples), np.complex64)
        for part, some in samples.parts():
            model[part] = (self.fluxes(some) * self.waves(some)).sum(axis=0)
        return model

    def slopes(self, samples: Samples, waves: Array) -> Array:
        """The slopes of `predict` as rows: six for each source, then one for each index."""
        fluxes, spectra = self.fluxes(samples), self.spectra(samples.frequencies)
        rows = np.empty((len(waves), COLUMNS, len(samples)), np.complex64)
        out, unit = (x[..., None].view(np.float32).swapaxes(-1, -2) for x in (rows, waves))
        transform = Transform(samples.uv, self.disk)
        transform.fill_slopes(out, self.sources, unit, np.eye(3), spectra, fluxes)
        flat = rows.reshape(-1, len(samples))
        if self.indices is None:
            return flat
        return np.vstack([flat, fluxes * waves * self._logs(samples.frequencies)])

    def _logs(self, frequencies: Array) -> Array:
        return np.log(frequencies / self.reference).astype(np.float32)
