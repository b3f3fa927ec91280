"""A small jet whose right linking is plain to see, for cetrack's tests."""

import numpy as np
from astropy.table import Table

from cetasks.core.track.campaign import OPEN, Campaign
from cetasks.core.track.knots import Knots

YEARS = 2010 + np.array([0, 0.4, 0.7, 1.3, 1.6, 2.1, 2.4, 3.0])
HEADING = 120.0
KNOTS = {1: (2005.0, 0.6), 2: (2007.5, 0.5), 3: (2010.3, 0.55)}  # ejection, and mas a year


def jet(years=YEARS, knots=KNOTS, noise=0.01, seed=0):
    """Rows counted from another point in each epoch, and the true track of each."""
    rng, rows = np.random.default_rng(seed), []
    for year in years:
        origin = complex(*rng.normal(0, 0.5, 2))
        seen = [(0, 0.0, 1.0, 0.05)]
        for label, (born, speed) in knots.items():
            if (r := speed * (year - born)) > 0.15:
                seen.append((label, r, 0.3 / (0.5 + r) ** 1.5, 0.1 + 0.15 * r))
        for label, r, flux, size in seen:
            place = r * np.exp(1j * np.radians(HEADING)) + noise * complex(*rng.normal(size=2))
            flux, size = np.array([flux, size]) * rng.lognormal(0, 5 * noise, 2)
            place -= origin
            rows.append((year, flux, abs(place), np.angle(place, deg=True), size, label))
    table = Table(rows=rows, names=("date", "flux", "r", "eta", "size", "truth"))
    return table[table.colnames[:-1]], np.array(table["truth"])


def tracks_of(result):
    return np.array(result["components"]["track"])


def as_campaign(table):
    """The rows must be in the order of time."""
    times, epoch = np.unique(table["date"], return_inverse=True)
    place = np.array(table["r"] * 1j * np.exp(-1j * np.radians(table["eta"])))
    flux, size = np.array(table["flux"]), np.array(table["size"])
    return Campaign(np.array(times), epoch, place, flux, size, np.zeros(len(table)))


def from_core(table, truth, labels=None):
    """The linker's view of the knots, given the true cores, and their true tracks."""
    campaign = as_campaign(table)
    rows = np.flatnonzero(truth != 0)
    counted = campaign.counted_from(campaign.position[truth == 0]).take(rows)
    return Knots(counted, np.full(len(rows), OPEN) if labels is None else labels[rows]), truth[rows]
