"""cejet's `modelfiles`: each epoch's model as a Difmap file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, Array, Ellipse, covariances, transform
from cetasks.core.model.sky import Direction
from cetasks.outputs import difmap
from cetasks.outputs.staging import Output


def model_outputs(pattern: str, dates: Sequence[str]) -> list[Output]:
    """A file for each of these ISO dates, which takes the place of {date} in `pattern`.

    The time is in the names only if epochs share a day. Raises RuntimeError without {date}.
    """
    if pattern and "{date}" not in pattern:
        raise Output("modelfiles", pattern).refusal("put {date} in it, as in jet_{date}.mod")
    stamps = [date[:10] for date in dates]
    if len(set(stamps)) < len(stamps):
        stamps = [f"{date}T00:00:00"[:19].replace(":", "") for date in dates]
    stamps = [s + f"_{stamps[:n].count(s) + 1}" * (s in stamps[:n]) for n, s in enumerate(stamps)]
    return [Output("modelfiles", pattern.replace("{date}", stamp)) for stamp in stamps if pattern]


def model_text(sources: Array, turn: float, centre: Direction, frame: str, frequency: float) -> str:
    """Rows of flux in Jy, place and covariance in mas (n, 6), counted from the file's `centre`.

    `turn`, in radians, is taken off their position angles, to bring them back to its `frame`.
    """
    back = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) / 1000
    lines = difmap.heading_lines(
        centre, frame, "cejet's model: the core, the knots, the smooth jet"
    )
    for row, covariance in zip(sources, covariances(sources), strict=True):
        shape = Ellipse.from_covariance(transform(covariance, back))
        held = "bp" * bool(np.isclose(shape.minor, shape.major, atol=0))  # a circle stays one
        shape = Ellipse(shape.major, shape.major, 0.0) if held else shape
        line = difmap.component_line(row[PEAK], back @ row[CENTRE], shape, held)
        lines += [line + f" {frequency:.9g} 0" * bool(frequency > 0)] * bool(row[PEAK] > 0)
    return "\n".join(lines) + "\n"
