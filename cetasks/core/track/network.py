"""The learned part of the linker: small neural networks, evaluated in NumPy.

Each is a multilayer perceptron, h -> max(0, h W + b) in every layer but the last, which is linear
and gives the log odds that the answer to a question is yes. Their inputs have no units.

The weights in `model.npz` are fitted by `python -m validation.track.train` to simulated jets, and
to the identifications of the MOJAVE team in 225 real ones (Lister et al. 2021, ApJ 923, 30).
"""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array

MODEL_FILE = Path(__file__).with_name("model.npz")

# One matrix for each layer, of shape (members, inputs + 1, outputs), whose last row is the bias.
# The members are networks fitted from different starts, and their log odds are averaged.
Network = list[Array]


class Model(NamedTuple):
    """Every network of the linker."""

    cores: list[Network]  # applied in turn
    links: list[Network]  # two: while the jet's trends are unknown, and once they are known
    confidence: list[Network]  # one, for a component being in the right track

    def save(self, path: Path) -> None:
        arrays = {
            f"{field} {index} {depth}": layer
            for field, networks in self._asdict().items()
            for index, network in enumerate(networks)
            for depth, layer in enumerate(network)
        }
        np.savez_compressed(path, **arrays)  # type: ignore[arg-type]


@cache
def load_model(path: Path = MODEL_FILE) -> Model:
    model = Model([], [], [])
    with np.load(path) as arrays:
        for name in arrays.files:
            field, _, depth = name.split()
            networks = getattr(model, field)
            if depth == "0":
                networks.append([])
            networks[-1].append(arrays[name])
    return model


def log_odds(network: Network, features: Array) -> Array:
    """The network's answer, of shape (n,), for features of shape (n, inputs)."""
    values = features
    for layer in network[:-1]:
        values = np.maximum(values @ layer[:, :-1] + layer[:, -1:], 0)
    last = network[-1]
    return np.mean(values @ last[:, :-1] + last[:, -1:], axis=0, dtype=float)[:, 0]


def feature_matrix(**inputs: Array | float) -> Array:
    """A network's named inputs side by side, in the order given: shape (n, columns).

    An input of shape (k, n) gives k columns, and a number fills its whole column. Every value x
    becomes asinh(2 x), which is linear near zero and tames the outliers.
    """
    columns = [row for value in inputs.values() for row in np.atleast_2d(value)]
    return np.arcsinh(2 * np.array(np.broadcast_arrays(*columns), np.float32)).T
