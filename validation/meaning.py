"""Random selections, fitted with imfit's arguments alone: is cefit's minimum ever worse?"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from cetasks import cefit
from cetasks.core.image.noise.thermal import robust_deviation
from cetasks.core.model.gaussians import Array, Ellipse, pack, render
from cetasks.tasks.compare import timed_imfit
from validation.synthetic import correlated_noise, write_map

from .bench import DATA, Bench, mended, real_map, rss_of, table

SIDE = 80
WORSE = 1.001
EMISSION_SIGMAS = 5
REAL = "vlbi/*", "more/*", "epochs/*.fits", "survey/first*", "survey/[lm]*", "survey/nvss*"


@dataclass(frozen=True)
class Case:
    kind: str
    image: str
    corners: Array
    sigma: float
    dooff: bool
    estimate: str

    @property
    def box(self) -> str:
        return ",".join(map(str, self.corners.ravel()))

    def arguments(self) -> dict[str, Any]:
        Path("estimates.txt").write_text(self.estimate)
        estimates = "estimates.txt" if self.estimate else ""
        return {
            "imagename": self.image,
            "box": self.box,
            "dooff": self.dooff,
            "estimates": estimates,
        }

    def is_on_emission(self, result: Any) -> bool:
        """Converged, with its centre in the box and a peak that stands out of the noise."""
        if not (result and result["converged"].all()):
            return False
        component = result["results"]["component0"]
        place = component["pixelcoords"]
        inside = (self.corners[0] <= place).all() and (place <= self.corners[1]).all()
        return bool(inside and component["peak"]["value"] > 3 * self.sigma)


def _sky(kind: str, beam: Ellipse, rng: np.random.Generator) -> Array:
    centre, turn = SIDE / 2 + rng.uniform(-3, 3, 2), rng.uniform(0, 180)
    if kind == "double":
        step = Ellipse(1, 1, turn).directions[0] * beam.major * rng.uniform(0.3, 1.5)
        sizes = [beam.covariance + np.eye(2) * rng.choice([0, rng.uniform(0, 6)]) for _ in "ab"]
        pair = pack([1, rng.uniform(0.3, 1)], [centre - step, centre + step], np.array(sizes))
        return render(pair, (SIDE, SIDE))
    radius = rng.uniform(6, 24)
    outline = Ellipse(radius, radius * rng.uniform(0.4, 1), turn)
    axes = outline.directions / [[outline.major], [outline.minor]]
    offsets = np.moveaxis(np.mgrid[:SIDE, :SIDE], 0, -1) - centre
    distance = np.linalg.norm(offsets @ axes.T, axis=-1)
    angle = rng.uniform(0, 2 * np.pi)
    place = np.linalg.solve(axes, [np.cos(angle), np.sin(angle)])
    if kind == "ring":
        width = max(beam.major / radius, rng.uniform(0.2, 0.6))
        sky = 0.5 ** ((2 * (distance - 1) / width) ** 2)
    else:
        sky, place = np.exp(-(distance ** rng.uniform(1, 4))), place * rng.uniform(0, 1.2)
    return sky + render(pack(rng.uniform(0, 4), centre + place, beam.covariance)[None], sky.shape)


def _case(kind: str, image: str, plane: Array, corners: Array, sigma: float, rng: Any) -> Case:
    """One in six has a free zero level, and one in four an estimate near its brightest pixel."""
    corners = np.clip(corners, 0, np.array(plane.shape) - 1)
    cut = plane[corners[0, 0] : corners[1, 0] + 1, corners[0, 1] : corners[1, 1] + 1]
    x, y = corners[0] + np.unravel_index(np.nanargmax(cut), cut.shape) + rng.normal(0, 1, 2)
    size = abs(fits.getval(image, "CDELT2")) * 3600 * rng.uniform(4, 20)
    line = f"{np.nanmax(cut)}, {x}, {y}, {size:.9f}arcsec, {0.8 * size:.9f}arcsec, 0deg\n"
    dooff, guided = rng.random() < 1 / 6, rng.random() < 1 / 4
    return Case(kind, image, corners, sigma, dooff, line * guided)


def cases(count: int, seed: int) -> Iterator[Case]:
    """Half are boxes of 15 to 70 pixels that hold some emission of a real map."""
    real_map("")
    paths = sorted(path for pattern in REAL for path in DATA.glob(pattern))
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        if number % 2:
            image = mended(str(paths[rng.integers(len(paths))]))
            plane = fits.getdata(image).squeeze().T
            sigma = robust_deviation(plane[::3, ::3])
            pixel = rng.choice(np.argwhere(plane > 2 * EMISSION_SIGMAS * sigma))
            corners = pixel + rng.integers(7, 35, (2, 2)) * [[-1], [1]]
            yield _case("real", image, plane, corners, sigma, rng)
            continue
        kind = ("ring", "disc", "double")[number // 2 % 3]
        beam = Ellipse(rng.uniform(4.5, 7), rng.uniform(3.5, 4.5), rng.uniform(0, 180))
        sigma = 10 ** rng.uniform(-2.5, -0.8)
        noise = correlated_noise((SIDE, SIDE), beam.covariance / 2, rng)
        plane = _sky(kind, beam, rng) + sigma * noise
        corners = SIDE // 2 + rng.integers(15, 40, (2, 2)) * [[-1], [1]]
        image = write_map("sky.fits", plane, beam.covariance)
        yield _case(kind, image, plane, corners, sigma, rng)


def meaning(bench: Bench) -> str:
    ratios, counts, exceptions = defaultdict(list), defaultdict(int), []  # type: ignore[var-annotated]
    for case in cases(bench.pick(300, 12), seed=2):
        counts[case.kind] += 1
        theirs = timed_imfit(bench.worker, case.arguments(), 10)["result"]
        if not case.is_on_emission(theirs):
            continue
        ours = cefit(**case.arguments())
        ratio = rss_of(ours, case.image, case.box) / rss_of(theirs, case.image, case.box)
        ratios[case.kind].append(np.nan_to_num(ratio, nan=np.inf))
        if not ratio <= WORSE:
            said = [*ours["ce"]["warnings"], ours["ce"]["planes"][0]["failure"]]
            call = case.box + ", dooff" * case.dooff + ", estimate" * bool(case.estimate)
            name = Path(case.image).name if case.kind == "real" else case.kind
            exceptions.append([name, call, f"{ratio:.3f}", said[0] or "nothing"])
    rows = [
        [kind, counts[kind], len(r), sum(x > WORSE for x in r), sum(x < 1 / WORSE for x in r)]
        for kind, r in ratios.items()
    ]
    heading = ["sky", "selections", "imfit on the emission", "cefit over 0.1 % worse", "better"]
    listed = table(["exception", "box", "RSS over imfit's", "cefit says"], exceptions)
    return table(heading, rows) + f"\n\n{listed}" * bool(exceptions)


EXPERIMENTS = [meaning]
