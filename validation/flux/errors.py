"""Do ceflux's errors hold, and does it find each source once? On simulated campaigns."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord

from cetasks import ceflux
from cetasks.core.model.gaussians import Array
from validation.bench import Bench, share, table
from validation.flux import campaign
from validation.flux.campaign import BEAM, NOISES, RMS, Map

EPOCHS = 6
KINDS = "faint", "absent", "pair", "bright", "absent", "pair"


def _field(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Offsets, kinds and fluxes: 36 places seven beams apart, a third with a second source."""
    offsets = campaign.lattice(36, 7 * BEAM, rng)
    kinds = rng.permutation(np.resize(KINDS, len(offsets)))
    angles = rng.uniform(0, 2 * np.pi, np.count_nonzero(kinds == "pair"))
    partners = offsets[kinds == "pair"] + BEAM * np.column_stack([np.sin(angles), np.cos(angles)])
    offsets, kinds = np.vstack([offsets, partners]), np.append(kinds, ["pair"] * len(partners))
    # The typical error at each place, so that "faint" is five sigmas in each map.
    errors = 1.25 * RMS * 2.2 ** np.sum((offsets / 150) ** 2, axis=1)
    sigmas = np.select(
        [kinds == "faint", kinds == "absent"], [5, 0], rng.uniform(10, 40, len(kinds))
    )
    return offsets, kinds, sigmas * errors


def _pulls(rows: Any, key: str, truth: Any) -> Array:
    return ((rows[key] - truth) / rows[f"{key}_err"]).filled(np.nan).value


def _one_campaign(noise: float, seed: int, seen: dict[str, list[float]]) -> None:
    rng = np.random.default_rng([seed, int(noise)])
    offsets, kinds, fluxes = _field(rng)
    images = campaign.epochs(offsets, np.tile(fluxes, (EPOCHS, 1)), rng, noise)
    kind, truth = kinds.repeat(EPOCHS), fluxes.repeat(EPOCHS)
    wrong = offsets + rng.uniform(-0.25, 0.25, offsets.shape) * BEAM
    position: Any
    for position, given in ("fixed", offsets), ("fit", wrong):
        result = ceflux(images, campaign.as_targets(given), position)
        rows, sources = result["fluxes"], result["sources"]
        pulls = _pulls(rows, "flux", truth)
        seen[f"{position} single"] += list(pulls[kind != "pair"])
        seen[f"{position} pair"] += list(pulls[kind == "pair"])
        seen[f"{position} bias"] += list(rows["flux"][kind == "faint"] / truth[kind == "faint"] - 1)
        seen[f"{position} absent"] += list(rows["detected"][kind == "absent"])
        seen["warned"].append(bool(result["warnings"]))
    seen["variable"] += list(sources["chi2_probability"] < 0.01)
    found = SkyCoord(sources["ra"].value.data, sources["dec"].value.data, unit="deg")
    for miss, key in zip(
        campaign.sky_at(offsets).spherical_offsets_to(found), ("ra", "dec"), strict=True
    ):
        seen["place"] += list(
            (miss.arcsec / sources[f"{key}_err"].filled(np.nan).value)[fluxes > 0]
        )

    images = campaign.epochs(
        offsets, np.tile(3 * fluxes, (3, 1)), rng, noise, campaign.covariance(BEAM, BEAM, 0)
    )
    result = ceflux(images, campaign.as_targets(wrong), "fit", "circle")
    seen["size"] += list(_pulls(result["sources"], "major", BEAM)[fluxes > 0])
    seen["sized flux"] += list(
        _pulls(result["fluxes"], "flux", 3 * fluxes.repeat(3))[fluxes.repeat(3) > 0]
    )

    index, angle = rng.uniform(-1.5, 1, len(kinds)), rng.uniform(-90, 90, len(kinds))
    twice, images = np.radians(2 * angle), []
    parts = np.ones(len(angle)), 0.3 * np.cos(twice), 0.3 * np.sin(twice)
    for number, hertz in enumerate((4e9, 6e9, 9e9)):
        grid, own = Map.random(200, noise, rng), fluxes * (hertz / 6e9) ** index
        planes = [[grid.draw(grid.pixels(offsets), own * p) + grid.noisy(rng)] for p in parts]
        images.append(grid.write(f"band{number}.fits", planes, 0, hertz))
    sources = ceflux(images, campaign.as_targets(offsets))["sources"]
    clear = ~np.isin(kinds, ["absent", "faint"])
    seen["index"] += list(_pulls(sources, "index", index)[fluxes > 0])
    turned = (
        sources["pol_angle"].value.data - (sources["pol_angle"].value.data - angle + 90) % 180 + 90
    )
    seen["angle"] += list(_pulls(sources, "pol_angle", turned)[clear])
    seen["fraction"] += list(_pulls(sources, "pol_fraction", 0.3)[clear])


def flux_errors(bench: Bench) -> str:
    results = []
    for noise in NOISES.values():
        results.append(seen := defaultdict[str, list[float]](list))
        for seed in range(bench.pick(10, 1)):
            _one_campaign(noise, seed, seen)

    def scatter(title: str, *keys: str) -> list[str]:
        cells = ([np.sqrt(np.nanmean(np.square(r[key]))) for key in keys] for r in results)
        return [title, *(", ".join(f"{value:.2f}" for value in cell) for cell in cells)]

    def mean(title: str, *keys: str) -> list[str]:
        return [title, *(", ".join(f"{100 * np.mean(r[k]):.1f}" for k in keys) for r in results)]

    rows = [
        scatter("flux, alone: fixed, fitted place", "fixed single", "fit single"),
        scatter("flux, in a pair: fixed, fitted", "fixed pair", "fit pair"),
        scatter("fitted place", "place"),
        scatter("fitted circle: size, flux", "size", "sized flux"),
        scatter("index", "index"),
        scatter("polarisation: angle, fraction", "angle", "fraction"),
        mean("bias at 5 sigmas (%): fixed, fitted", "fixed bias", "fit bias"),
        mean("absent, yet detected (%): fixed, fitted", "fixed absent", "fit absent"),
        mean("steady, with a probability under 0.01 (%)", "variable"),
        mean("calls with a warning (%)", "warned"),
    ]
    return table(["noise correlated", *NOISES], rows)


def _matches(sources: Any, offsets: Array) -> tuple[Array, int]:
    """How often each true source was found within a beam, and how many others there are."""
    found = SkyCoord(sources["ra"].value.data, sources["dec"].value.data, unit="deg")
    apart = campaign.sky_at(offsets)[:, None].separation(found).arcsec
    nearest = apart.argmin(axis=0)[apart.min(axis=0) < BEAM]
    return np.bincount(nearest, minlength=len(offsets)), len(sources) - len(nearest)


def _transient(rng: np.random.Generator, noise: float) -> tuple[list[str], Array]:
    """Three steady sources, and one of about ten sigmas that is in one of 20 epochs."""
    offsets, fluxes = campaign.lattice(4, 8 * BEAM, rng), np.tile([0.0, 8, 20, 100], (20, 1)) * RMS
    fluxes[rng.integers(20), 0] = 12 * RMS
    return campaign.epochs(offsets, fluxes, rng, noise), offsets


def _masers(rng: np.random.Generator, noise: float) -> tuple[list[str], Array]:
    """Twelve spots of 10 to 300 sigmas in 40 channels, three of them 1.2 beams from another."""
    offsets = campaign.lattice(9, 5 * BEAM, rng)
    offsets = np.vstack([offsets, offsets[:3] - [1.2 * BEAM, 0]])
    peaks, centres = RMS * 10 ** rng.uniform(1, 2.5, 12), rng.uniform(3, 37, 12)
    grid = Map(96, beam=(1.1 * BEAM, BEAM / 1.1, rng.uniform(0, 180)), noise=noise)
    lines = peaks * np.exp(-0.5 * ((np.arange(40)[:, None] - centres) / 1.5) ** 2)
    pixels = grid.pixels(offsets)
    planes = [grid.draw(pixels, fluxes) + grid.noisy(rng) for fluxes in lines]
    return [grid.write("masers.fits", planes, 0, 22.235e9, 2e4)], offsets


def flux_blind(bench: Bench) -> str:
    rows = []
    for title, make in ("one of 20 epochs, and three steady", _transient), ("maser cube", _masers):
        counts, false, runs = list[int](), 0, bench.pick(9, 1)
        for seed in range(runs):
            images, offsets = make(np.random.default_rng(seed), list(NOISES.values())[seed % 3])
            found, others = _matches(ceflux(images, seed=seed)["sources"], offsets)
            counts, false = [*counts, *found], false + others
        times = np.array(counts)
        rows.append([title, runs, len(times), share(times == 1), np.sum(times > 1), false])
    return table(["case", "runs", "sources", "found once", "found twice", "false"], rows)


EXPERIMENTS = [flux_errors, flux_blind]
