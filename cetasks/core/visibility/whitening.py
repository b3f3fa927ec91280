"""Step 3 of `gains.py`: the gains marginalised from the data that the search sees."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrs, dtbtrs

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.gains import GainModel, NoiseModel


class Whitening:
    """Marginalises the gains from binned data.

    To first order the gains add A g to the weighted data, so the data's covariance is variance I +
    A P A'. Products under its inverse follow from the Woodbury identity, without that matrix. A row
    of data (2 bins,) holds each bin's part in phase with the model, which amplitude errors move,
    and then each bin's part in quadrature. `segment` (bins,) gives each bin's segment, and
    `amplitudes` (bins,) the model's amplitude times the root of the weight.
    """

    def __init__(
        self, gain_model: GainModel, noise: NoiseModel, segment: Array, amplitudes: Array
    ) -> None:
        count = gain_model.design.shape[0] // 2
        rows = gain_model.design[np.concatenate([segment, segment + count])]
        self._coupling = (sparse.diags(np.tile(amplitudes, 2).astype(float)) @ rows).tocsr()
        self._gathering, self._single = self._coupling.T, self._coupling.astype(np.float32)
        self._gain_model, self._prior = gain_model, gain_model.prior(noise)
        self._factor = gain_model.factor(
            gain_model.curvature(np.bincount(segment, amplitudes**2.0, count)), noise
        )

    def apply(self, rows: Array) -> Array:
        """Rows (m, 2 bins + 2 gains) whose plain products are those under the data's covariance.

        Each holds what its best gains leave of it, and then those gains' innovations.
        """
        # The result is a minimum over the gains, so single precision in them costs next to nothing.
        gains = dpbtrs(self._factor, self._single.T @ rows.T, lower=1)[0]
        whitened = np.empty((len(rows), rows.shape[1] + len(gains)), np.float32)
        taken = self._single @ gains.astype(np.float32, order="C")
        np.subtract(rows, taken.T, out=whitened[:, : rows.shape[1]], casting="same_kind")
        whitened[:, rows.shape[1] :] = self._gain_model.innovations(self._prior, gains).T
        return whitened

    def weigh(self, rows: Array) -> Array:
        """Rows (n, 2 * bins) times the inverse of the covariance of noise and gains together."""
        gains = dpbtrs(self._factor, self._gathering @ rows.T, lower=1)[0]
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
        taken = dtbtrs(self._factor, pulls, uplo="L")[0]
        return taken.T @ taken
