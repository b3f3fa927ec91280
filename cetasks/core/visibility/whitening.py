"""Step 3 of `gains.py`: the gains marginalised from the data that the search sees."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.gains import GainModel, NoiseModel


class Whitening:
    """Marginalises the gains from binned data.

    To first order the gains add A g to the weighted data, so the data's covariance is variance I +
    A P A'. Products under its inverse follow from the Woodbury identity, without that matrix. A row
    of data (2 bins,) holds each bin's part in phase with the model, which amplitude errors move,
    and then each bin's part in quadrature. `segment` (bins,) gives each bin's segment, and
    `amplitudes` (bins,) the model's amplitude times the root of the weight.

    To first order, a gain common to all stations could supply the whole model, and leave its
    components free to fit something else. `holds_scale` forbids that gain. The minimum is the same,
    but errors then lack the gains' share of the flux scale.
    """

    def __init__(
        self,
        gain_model: GainModel,
        noise: NoiseModel,
        segment: Array,
        amplitudes: Array,
        holds_scale: bool = False,
    ) -> None:
        count = gain_model.design.shape[0] // 2
        rows = gain_model.design[np.concatenate([segment, segment + count])]
        self._coupling = (sparse.diags(np.tile(amplitudes, 2).astype(float)) @ rows).tocsr()
        self._gathering, self._single = self._coupling.T, self._coupling.astype(np.float32)
        self._gain_model, self._prior = gain_model, gain_model.prior(noise)
        self._factor = gain_model.factor(
            gain_model.curvature(np.bincount(segment, amplitudes**2.0, count)), noise
        )
        # The constraint c'g = 0, where c is the prior's precision times a common amplitude. It is
        # kept as a unit row in the coordinates in which the gains' normal matrix is the identity.
        self._held = np.empty((0, self._factor.shape[1]))
        if holds_scale:
            pull = gain_model.precision(noise) @ np.repeat([1.0, 0.0], self._factor.shape[1] // 2)
            held = dtbtrs(self._factor, pull[:, None], uplo="L")[0].T
            self._held = held / np.linalg.norm(held)

    def apply(self, rows: Array) -> Array:
        """Rows (m, 2 bins + 2 gains) whose plain products are those under the data's covariance.

        Each holds what its best gains leave of it, and then those gains' innovations.
        """
        # The result is a minimum over the gains, so single precision in them costs next to nothing.
        gains = self._best_gains(self._single.T @ rows.T)
        whitened = np.empty((len(rows), rows.shape[1] + len(gains)), np.float32)
        taken = self._single @ gains.astype(np.float32, order="C")
        np.subtract(rows, taken.T, out=whitened[:, : rows.shape[1]], casting="same_kind")
        whitened[:, rows.shape[1] :] = self._gain_model.innovations(self._prior, gains).T
        return whitened

    def weigh(self, rows: Array) -> Array:
        """Rows (n, 2 * bins) times the inverse of the covariance of noise and gains together."""
        gains = self._best_gains(self._gathering @ rows.T)
        return rows - (self._coupling @ gains).T

    def gathering(self, bins: slice) -> Any:
        """A' for some of the bins: it turns columns of their data into pulls on the gains."""
        count = self._coupling.shape[0] // 2
        if bins.start == 0 and bins.stop >= count:
            return self._gathering
        along = np.arange(*bins.indices(count))
        return self._coupling[np.concatenate([along, along + count])].T

    def explained(self, pulls: Array) -> Array:
        """What the gains take from the plain Gram matrix of columns with these `pulls`."""
        taken = self._taken(pulls)
        return taken.T @ taken

    def _taken(self, pulls: Array) -> Array:
        taken = dtbtrs(self._factor, pulls, uplo="L")[0]
        return taken - self._held.T @ (self._held @ taken) if len(self._held) else taken

    def _best_gains(self, pulls: Array) -> Array:
        return dtbtrs(self._factor, self._taken(pulls), uplo="L", trans="T")[0]
