"""The two ends of `make demo`: write the paper's jet J2, and show a fit of it beside the truth."""

from __future__ import annotations

import sys
from pathlib import Path

from astropy.table import Table

from cetasks.core.model.gaussians import Ellipse, covariances, transform
from cetasks.measure.result import Measured
from cetasks.outputs.tables import aligned
from cetasks.outputs.text import with_error
from validation.synthetic import EAST_LEFT, J2, MAS_PER_PIXEL


def beside_truth(catalogue: Table) -> str:
    names = {"peak": 1, "x": 1, "y": 1, "major": 1000, "minor": 1000, "pa": 1}
    rows = [
        ["", "peak (Jy/beam)", "x (pixel)", "y (pixel)", "major (mas)", "minor (mas)", "PA (deg)"]
    ]
    for gaussian in J2.gaussians:
        shape = Ellipse.from_covariance(transform(covariances(gaussian), MAS_PER_PIXEL * EAST_LEFT))
        row = min(catalogue, key=lambda r: abs(r["x"] - gaussian[1]) + abs(r["y"] - gaussian[2]))
        found = (Measured(row[n] * scale, row[f"{n}_err"] * scale) for n, scale in names.items())
        rows.append(
            ["truth", *(f"{v:.4g}" for v in (*gaussian[:3], shape.major, shape.minor, shape.pa))]
        )
        rows.append([f"fit {row['component']}", *map(with_error, found)])
    return "\n".join(aligned(rows))


if __name__ == "__main__":
    action, path = sys.argv[1], Path(sys.argv[2])
    if action == "map":
        path.parent.mkdir(exist_ok=True)
        J2.write(path, seed=0)
    else:
        print(beside_truth(Table.read(path)))
