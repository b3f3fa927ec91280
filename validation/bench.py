"""What every experiment needs: timed calls, scratch files, real maps and Markdown."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import cefit
from cetasks.casa.session import Session
from cetasks.casa.worker import Worker
from cetasks.core.model.gaussians import CENTRE, Array, Ellipse, covariances, transform
from cetasks.inputs import spec
from cetasks.inputs.image import fitsfile
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Selection
from cetasks.outputs.image.estimates import estimate_line
from cetasks.tasks.cefit.setup import Setup
from cetasks.tasks.compare import peak_estimates, recomputed_rss, timed_imfit
from validation.synthetic import EAST_LEFT, MAS_PER_PIXEL

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("CETASKS_DATA", ROOT.parent / "shared" / "data")).resolve()
PIXEL = MAS_PER_PIXEL / 1000  # of the synthetic maps, in arcseconds


class Skipped(Exception):
    """The experiment needs something that is not here."""


@dataclass(frozen=True)
class Run:
    result: Any
    time: float
    rss: float

    @property
    def ncomp(self) -> int:
        return self.result["results"]["nelements"] if self.result else 0


@dataclass(frozen=True)
class Bench:
    """Experiments run in a scratch folder, and put their pictures in `figures`."""

    quick: bool
    figures: Path
    worker: Worker
    limit: float  # seconds, after which imfit or PyBDSF is stopped

    def pick(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def cefit(self, image: str, **arguments: Any) -> Run:
        start = time.perf_counter()
        result = cefit(image, **arguments)
        seconds = time.perf_counter() - start
        return Run(result, seconds, rss_of(result, image, arguments.get("box", "")))

    def imfit(self, image: str, estimates: str = "", box: str = "") -> Run:
        """imfit gets a mended copy of a file that it cannot open."""
        arguments = {"imagename": mended(image), "box": box}
        if estimates:
            Path("estimates.txt").write_text(estimates)
            arguments["estimates"] = "estimates.txt"
        outcome = timed_imfit(self.worker, arguments, self.limit)
        return Run(outcome["result"], outcome["time"], rss_of(outcome["result"], image, box))


def mended(image: str) -> str:
    return image if os.path.isdir(image) else fitsfile.prepare(image, str).path


def rss_of(result: Any, name: str, box: str = "") -> float:
    with Session() as session:
        image = Image(name, session)
        request = Request.from_values(spec.task("cefit").bind(name, box))
        return recomputed_rss(result, image, Selection(image, request))


def from_peaks(name: str, count: int, box: str = "") -> str:
    with Session() as session:
        image, request = (
            Image(name, session),
            Request.from_values(spec.task("cefit").bind(name, box)),
        )
        selection = Selection(image, request)
        return peak_estimates(Setup.read(request, image, selection), selection, count)


def from_rows(rows: Iterable[Sequence[float]], pixel: float = PIXEL) -> str:
    """Estimates from rows of peak, x, y, both axes in pixels, and position angle."""
    return "".join(
        estimate_line(peak, np.array([x, y]), Ellipse(major * pixel, minor * pixel, pa))
        for peak, x, y, major, minor, pa in rows
    )


def as_rows(gaussians: Array) -> Array:
    shapes = (Ellipse.from_covariance(transform(c, EAST_LEFT)) for c in covariances(gaussians))
    return np.column_stack([gaussians[:, :3], [[s.major, s.minor, s.pa] for s in shapes]])


def measured(result: Any, truth: Array) -> tuple[Array, Array]:
    """Rows like `as_rows` with flux added, and their errors; each is the nearest to a true row."""
    values, errors = [], []
    for number in range(result["results"]["nelements"]):
        component = result["results"][f"component{number}"]
        shape, peak, flux = component["shape"], component["peak"], component["flux"]
        place = [
            shape["direction"]["error"][axis]["value"] / PIXEL for axis in ("longitude", "latitude")
        ]
        axes = [("majoraxis", PIXEL), ("minoraxis", PIXEL), ("positionangle", 1.0)]
        sizes, spreads = (
            [shape[key + end]["value"] / unit for key, unit in axes] for end in ("", "error")
        )
        values.append([peak["value"], *component["pixelcoords"], *sizes, flux["value"][0]])
        errors.append([peak["error"], *place, *spreads, flux["error"][0]])
    found = np.array(values)
    nearest = np.linalg.norm(truth[:, None, CENTRE] - found[:, CENTRE], axis=2).argmin(axis=1)
    return found[nearest], np.array(errors)[nearest]


def real_map(name: str) -> str:
    if not DATA.is_dir():
        raise Skipped("the real maps are absent: set CETASKS_DATA (see docs/method/data.md)")
    return str(DATA / "vlbi" / name)


def real_cases() -> list[dict[str, Any]]:
    real_map("")
    return json.loads((DATA / "best_fits.json").read_text())


def short(name: str) -> str:
    return name.removesuffix(".fits").removesuffix(".icn").removesuffix("_map")[:23]


def share(flags: Any) -> str:
    return f"{100 * np.mean(flags):.3g} %"


def number(value: float, form: str = ".3f") -> str:
    return format(value, form) if np.isfinite(value) else "fails"


def table(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
