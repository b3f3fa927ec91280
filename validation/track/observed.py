"""A simulated jet, observed: a folder of maps or of visibilities with known speeds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from cetasks.core.model.gaussians import Array, Ellipse, pack
from validation.synthetic import MAS_PER_PIXEL, Jet
from validation.track.campaigns import USUAL, Regime, Simulated, simulate
from validation.visibility.simulate import vlba

# The sky itself: what is missed, blended or spurious is left to the fit.
SKY = replace(
    USUAL,
    epochs=12,
    years=4.0,
    speed=(0.7, 1.1),
    speed_spread=0.15,
    births=0.7,
    reach=5.0,
    standing=0,
    wander=0.0,
    flux_noise=0.05,
    size_noise=0.05,
    jitter=0.0,
    missing=0.0,
    spurious=0.0,
)
# In the first, knots catch up with each other, and one fitted component may hold two.
SKIES = {"knots overtake": SKY, "knots stay apart": replace(SKY, steady=True, speed_spread=0.05)}
NOISE = 3e-4  # Jy/beam
GAINS = 0.02
FIELD = 7.0  # mas
MARGIN = 2.5  # mas of sky around the outermost component
TUTORIAL_SEED = 0


def true_sky(seed: int, regime: Regime = SKY) -> Simulated:
    whole = simulate(regime, seed)
    near = np.array(whole.table["r"] < FIELD)
    return replace(whole, table=whole.table[near], truth=whole.truth[near])


def _places(table: Table) -> Array:
    return np.array(table["r"] * 1j * np.exp(-1j * np.radians(table["eta"])))


def _epochs(sky: Simulated, folder: Path) -> Iterator[tuple[str, Array]]:
    """Each date, and its rows of flux, east, north and size."""
    folder.mkdir(parents=True, exist_ok=True)
    for epoch in sky.table.group_by("date").groups:
        place, date = _places(epoch), Time(epoch["date"][0], format="decimalyear").isot[:10]
        yield date, np.column_stack([epoch["flux"], place.real, place.imag, epoch["size"]])


def write_maps(sky: Simulated, folder: Path, seed: int) -> list[str]:
    """Each epoch has a beam of its own."""
    rng, paths = np.random.default_rng(seed), []
    for date, rows in _epochs(sky, folder):
        beam = Ellipse(rng.uniform(6, 9), rng.uniform(4.5, 5.5), rng.normal(0, 10)).covariance
        pixels = rows[:, 1:3] * [-1, 1] / MAS_PER_PIXEL
        pixels += MARGIN / MAS_PER_PIXEL - pixels.min(axis=0)
        gaussians = []
        for (flux, _, _, size), centre in zip(rows, pixels, strict=True):
            shape = beam + Ellipse(size, size, 0).scaled(1 / MAS_PER_PIXEL).covariance
            dilution = np.sqrt(np.linalg.det(beam) / np.linalg.det(shape))
            gaussians.append(pack(flux * dilution, centre, shape))
        nx, ny = (pixels.max(axis=0) + MARGIN / MAS_PER_PIXEL).astype(int).tolist()
        jet = Jet(np.array(gaussians), (nx, ny), beam, NOISE)
        paths.append(jet.write(folder / f"{date}.fits", int(rng.integers(2**31))))
        fits.setval(paths[-1], "DATE-OBS", value=date)
    return paths


def write_visibilities(sky: Simulated, folder: Path, seed: int) -> list[str]:
    rng = np.random.default_rng(seed)
    return [
        vlba(date, samples=1, bands=1)
        .observe(rows, NOISE, GAINS, int(rng.integers(2**31)))
        .write(str(folder / f"{date}.uvf"))
        for date, rows in _epochs(sky, folder)
    ]


def identified(sky: Simulated, fitted: Table) -> Simulated:
    """`fitted`, from cetrack, with the feature that is nearest to each component.

    The two count from different points, and are aligned by their centres of flux.
    """
    true, found = _places(sky.table), _places(fitted)
    truth, dates = np.full(len(fitted), -1), np.unique(sky.table["date"])
    epoch = np.abs(np.array(fitted["decimal_year"])[:, None] - dates).argmin(axis=1)
    for index in np.unique(epoch):
        ours, real = epoch == index, np.array(sky.table["date"] == dates[index])
        shift = np.average(true[real], weights=sky.table["flux"][real])
        shift -= np.average(found[ours], weights=fitted["flux"][ours])
        apart = np.abs(found[ours, None] + shift - true[real])
        near = apart.min(axis=1) < np.maximum(sky.table["size"][real][apart.argmin(axis=1)], 0.3)
        truth[ours] = np.where(near, sky.truth[real][apart.argmin(axis=1)], -1)
    return replace(sky, table=fitted, truth=truth)
