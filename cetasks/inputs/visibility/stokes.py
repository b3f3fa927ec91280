"""Blocks of correlations as one flat set of unflagged Stokes parameters.

With circular feeds RR = I + V, LL = I - V, RL = Q + iU and LR = Q - iU. With linear feeds
XX = I + Q, YY = I - Q, XY = U + iV and YX = U - iV (Hamaker & Bregman 1996). The data must be
calibrated into the sky's frame: no parallactic angle is applied here.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import Records, Visibilities
from cetasks.inputs.visibility.source import Block, Source

PARALLEL = ("RR", "LL", "XX", "YY")
# The ways to make each of the other parameters: correlations, and their factors.
RECIPES: dict[str, list[dict[str, complex]]] = {
    "Q": [{"Q": 1}, {"RL": 0.5, "LR": 0.5}, {"XX": 0.5, "YY": -0.5}],
    "U": [{"U": 1}, {"RL": -0.5j, "LR": 0.5j}, {"XY": 0.5, "YX": 0.5}],
    "V": [{"V": 1}, {"RR": 0.5, "LL": -0.5}, {"XY": -0.5j, "YX": 0.5j}],
}

# Guards against damaged files, far beyond real data.
MOST_VISIBILITIES = 100_000_000  # each takes about 120 bytes during a fit
LONGEST_BASELINE = 10.0  # light seconds; the Moon is 1.3 away
FREQUENCIES = 1e5, 1e16  # Hz: beyond both ends of interferometry
LARGEST = 1e15  # of a value or a weight whose products still fit single precision


@dataclass
class Gathered:
    """What one pass over a file found. `parts` hold columns by name, by window and then as read.

    `hands` counts the usable values of each parallel hand, and `pairs` those of Stokes I.
    """

    parts: dict[int, list[dict[str, Array]]] = field(default_factory=dict)
    fields: set[int] = field(default_factory=set)
    correlations: set[str] = field(default_factory=set)
    hands: dict[str, int] = field(default_factory=dict)
    pairs: int = 0
    weight: float = 0.0
    weighted_frequency: float = 0.0
    weighted_width: float = 0.0
    integration: float = 0.0

    def joined(self) -> tuple[Visibilities, Array, Array | None]:
        """The visibilities, each record's field, and each visibility's group of channels.

        The parts are used up, so that nothing is held twice.
        """
        parts = [part for window in sorted(self.parts) for part in self.parts.pop(window)]
        offset = 0
        for part in parts:
            part["record"] += offset
            offset += len(part["time"])
        columns = {name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])}
        records = Records(*(columns.pop(name) for name in ("time", "first", "second", "scan")))
        polarised = {
            s: (columns.pop(s), columns.pop(f"{s} weights")) for s in RECIPES if s in columns
        }
        fields, groups = columns.pop("field"), columns.pop("group", None)
        return Visibilities(**columns, records=records, polarised=polarised), fields, groups


def gather(source: Source, hand: str = "", stokes: str = "I", channels: int = 0) -> Gathered:
    """Read the `stokes` parameters of `source` wherever Stokes I is unflagged.

    With `hand`, that correlation alone stands for Stokes I. With `channels`, each run of that many
    selected channels of a window is numbered as a group.
    """
    found, groups = Gathered(), _channel_groups(source, channels) if channels else None
    to_jansky = 1e-3 if source.unit.strip().lower() == "mjy" else 1.0
    for block in source.blocks():
        found.fields |= set(np.unique(block.rows.field).tolist())
        found.correlations |= set(block.correlations)
        if block.window in source.channels:
            block.weights[:, ~source.channels[block.window]] = 0
        factor = to_jansky * (2 if source.hands_add_up and "I" not in block.correlations else 1)
        if factor != 1:
            block = replace(block, values=block.values * factor, weights=block.weights / factor**2)
        values, weights = _stokes_i(block, hand, found.hands)
        chosen = rows, channel = np.nonzero(weights)
        if not len(rows):
            continue
        window = source.windows[block.window]
        used, record = np.unique(rows, return_inverse=True)
        kept, frequencies = block.rows.take(used), window.frequencies[channel] + block.offset
        _check(kept.uvw, kept.time, frequencies)
        u, v, w = (kept.uvw[record] * frequencies[:, None]).T.astype(np.float32, order="C")
        weights = weights[chosen]
        part = {"u": u, "v": v, "w": w, "values": values[chosen], "weights": weights}
        part |= {"frequencies": frequencies, "time": kept.time, "record": record.astype(np.int32)}
        part |= {n: getattr(kept, n).astype(np.int32) for n in ("first", "second", "scan", "field")}
        for name in stokes[1:]:
            part[name], part[f"{name} weights"] = (x[chosen] for x in _polarised(block, name))
        if groups:
            part["group"] = groups[block.window][channel]
        found.parts.setdefault(block.window, []).append(part)
        found.pairs += len(rows)
        found.weight += float(weights.sum(dtype=float))
        found.weighted_frequency += float(weights @ frequencies)
        found.weighted_width += float(weights @ (np.abs(window.widths[channel]) / frequencies))
        found.integration = max(found.integration, float(np.median(kept.integration)))
        if found.pairs > MOST_VISIBILITIES:
            raise ValueError(
                f"it has more than {MOST_VISIBILITIES:,} visibilities; average or select them"
            )
    return found


def _channel_groups(source: Source, channels: int) -> list[Array]:
    """For each window, its channels' groups. No two windows share a number."""
    groups, first = [], 0
    for number, window in enumerate(source.windows):
        selected = source.channels.get(number, np.ones(len(window.frequencies), bool))
        groups.append((first + (np.cumsum(selected) - 1).clip(0) // channels).astype(np.int32))
        first = int(groups[-1].max(initial=first)) + 1
    return groups


def _usable(values: Array, weights: Array) -> Array:
    return (weights > 1 / LARGEST**2) & (weights < LARGEST**2) & (np.abs(values) < LARGEST)


def _stokes_i(block: Block, hand: str, counts: dict[str, int]) -> tuple[Array, Array]:
    """The mean of the parallel hands [row, channel] and its weight, which is 0 if either's is."""
    names, rows = block.correlations, block.rows
    wanted = ["I"] if "I" in names else [hand] if hand else PARALLEL
    indices = [index for index, name in enumerate(names) if name in wanted]
    if not indices:
        return block.values[..., 0], np.zeros(block.values.shape[:2], np.float32)
    values, weights = block.values[..., indices], block.weights[..., indices]
    placed = np.isfinite(rows.uvw).all(axis=1) & rows.uvw[:, :2].any(axis=1)
    placed &= (rows.first != rows.second) & np.isfinite(rows.time)
    usable = _usable(values, weights) & placed[:, None, None]
    for index, count in zip(indices, usable.sum(axis=(0, 1)).tolist(), strict=True):
        counts[names[index]] = counts.get(names[index], 0) + count
    combined = len(indices) ** 2 / (1 / weights).sum(axis=-1)
    return values.mean(axis=-1), np.where(usable.all(axis=-1), combined, np.float32(0))


def _polarised(block: Block, name: str) -> tuple[Array, Array]:
    """Q, U or V [row, channel] and its weight. Both are zero where it is flagged or absent."""
    for recipe in RECIPES[name]:
        if recipe.keys() <= set(block.correlations):
            indices = [block.correlations.index(correlation) for correlation in recipe]
            factors = np.array(list(recipe.values()), np.complex64)
            values, weights = block.values[..., indices], block.weights[..., indices]
            usable = _usable(values, weights).all(axis=-1)
            combined = 1 / (np.abs(factors) ** 2 / weights).sum(axis=-1)
            return np.where(usable, values @ factors, 0), np.where(usable, combined, 0)
    return np.zeros_like(block.values[..., 0]), np.zeros(block.values.shape[:2], np.float32)


def _check(uvw: Array, time: Array, frequencies: Array) -> None:
    if not FREQUENCIES[0] < frequencies.min() <= frequencies.max() < FREQUENCIES[1]:
        raise ValueError(f"its frequencies, from {frequencies.min():g} Hz, are not valid")
    if (longest := np.abs(uvw).max()) > LONGEST_BASELINE:
        raise ValueError(f"its baselines reach {longest:.3g} light seconds, which is not valid")
    if np.abs(time).max() > 1e12:
        raise ValueError("its times are not valid")
