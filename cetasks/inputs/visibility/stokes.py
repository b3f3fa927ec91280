"""Blocks of correlations as one flat set of unflagged Stokes I."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import Records, Visibilities
from cetasks.inputs.visibility.source import Block, Source

PARALLEL = ("RR", "LL", "XX", "YY")
MOST_VISIBILITIES = 100_000_000  # each takes about 120 bytes during a fit
LONGEST_BASELINE = 10.0  # light seconds; the Moon is 1.3 away
FREQUENCIES = 1e5, 1e16  # Hz: beyond both ends of interferometry
LARGEST = 1e15  # of a value or a weight whose products still fit single precision


@dataclass
class Gathered:
    """`parts` hold the columns of Visibilities and Records, by window and then as read.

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

    def visibilities(self) -> Visibilities:
        """The parts are used up, so that nothing is held twice."""
        parts = [part for window in sorted(self.parts) for part in self.parts.pop(window)]
        offset = 0
        for part in parts:
            part["record"] += offset
            offset += len(part["time"])
        columns = {name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])}
        records = Records(*(columns.pop(name) for name in ("time", "first", "second")))
        return Visibilities(**columns, records=records)


def gather(source: Source, hand: str = "") -> Gathered:
    """With `hand`, that correlation alone stands for Stokes I."""
    found = Gathered()
    for block in source.blocks():
        found.fields |= set(np.unique(block.rows.field).tolist())
        found.correlations |= set(block.correlations)
        values, weights = _stokes_i(block, hand, found.hands)
        rows, channels = np.nonzero(weights)
        if not len(rows):
            continue
        window = source.windows[block.window]
        used, record = np.unique(rows, return_inverse=True)
        kept, frequencies = block.rows.take(used), window.frequencies[channels]
        _check(kept.uvw, kept.time, frequencies)
        u, v, w = (kept.uvw[record] * frequencies[:, None]).T.astype(np.float32, order="C")
        weights = weights[rows, channels]
        found.parts.setdefault(block.window, []).append(
            {"u": u, "v": v, "w": w, "values": values[rows, channels], "weights": weights}
            | {"frequencies": frequencies.astype(np.float32)}
            | {"record": record.astype(np.int32), "time": kept.time}
            | {"first": kept.first.astype(np.int32), "second": kept.second.astype(np.int32)}
        )
        found.pairs += len(rows)
        found.weight += float(weights.sum(dtype=float))
        found.weighted_frequency += float(weights @ frequencies)
        found.weighted_width += float(weights @ (np.abs(window.widths[channels]) / frequencies))
        found.integration = max(found.integration, float(np.median(kept.integration)))
        if found.pairs > MOST_VISIBILITIES:
            raise ValueError(
                f"it has more than {MOST_VISIBILITIES:,} visibilities; average or select them"
            )
    return found


def _stokes_i(block: Block, hand: str, counts: dict[str, int]) -> tuple[Array, Array]:
    """The mean of the parallel hands, which is flagged if either is."""
    names, rows = block.correlations, block.rows
    wanted = ["I"] if "I" in names else [hand] if hand else PARALLEL
    indices = [index for index, name in enumerate(names) if name in wanted]
    if not indices:
        return block.values[..., 0], np.zeros(block.values.shape[:2], np.float32)
    values, weights = block.values[..., indices], block.weights[..., indices]
    placed = np.isfinite(rows.uvw).all(axis=1) & rows.uvw[:, :2].any(axis=1)
    placed &= (rows.first != rows.second) & np.isfinite(rows.time)
    usable = (weights > 1 / LARGEST**2) & (weights < LARGEST**2) & (np.abs(values) < LARGEST)
    usable &= placed[:, None, None]
    for index, count in zip(indices, usable.sum(axis=(0, 1)).tolist(), strict=True):
        counts[names[index]] = counts.get(names[index], 0) + count
    combined = len(indices) ** 2 / (1 / weights).sum(axis=-1)
    return values.mean(axis=-1), np.where(usable.all(axis=-1), combined, np.float32(0))


def _check(uvw: Array, time: Array, frequencies: Array) -> None:
    if not FREQUENCIES[0] < frequencies.min() <= frequencies.max() < FREQUENCIES[1]:
        raise ValueError(f"its frequencies, from {frequencies.min():g} Hz, are not valid")
    if (longest := np.abs(uvw).max()) > LONGEST_BASELINE:
        raise ValueError(f"its baselines reach {longest:.3g} light seconds, which is not valid")
    if np.abs(time).max() > 1e12:
        raise ValueError("its times are not valid")
