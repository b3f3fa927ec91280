"""Simulated observations, written as UVFITS. None of the fitter's code is used.

A jet is rows of flux (Jy), east, north and FWHM (mas); a minor axis and an angle may follow.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.time import Time
from scipy.constants import c as LIGHT

from cetasks.core.model.gaussians import Array

MAS = np.pi / 648e6
EARTH_RADIUS = 6.371e6
LOWEST_ELEVATION = np.radians(10)
# Latitude and longitude in degrees.
VLBA = {
    "BR": (48.13, -119.68),
    "FD": (30.64, -103.94),
    "HN": (42.93, -71.99),
    "KP": (31.96, -111.61),
    "LA": (35.78, -106.25),
    "MK": (19.80, -155.46),
    "NL": (41.77, -91.57),
    "OV": (37.23, -118.28),
    "PT": (34.30, -108.12),
    "SC": (17.76, -64.58),
}
JET = np.array([[1.0, 0, 0, 0.15], [0.3, 0.9, 0.6, 0.4], [0.1, 2.8, 1.5, 1.0]])


@dataclass(frozen=True)
class Coverage:
    """A row is one baseline at one time: `uvw` in light seconds, and `days` as Julian dates.

    `weights` and `values` are Stokes I, with a column for each IF. Stations count from zero.
    `hands` [row, IF, 4] are RR, LL, RL and LR, where the source is polarised.
    """

    uvw: Array
    days: Array
    first: Array
    second: Array
    frequencies: Array
    weights: Array
    values: Array
    centre: tuple[float, float]  # degrees
    stations: dict[str, Array]
    source: str = "JET"
    bandwidth: float = 8e6
    hands: Array | None = None

    @property
    def uv(self) -> Array:
        """In cycles a milliarcsecond, indexed [axis, row, IF]."""
        return self.uvw.T[:2, :, None] * self.frequencies * MAS

    @property
    def beam_axes(self) -> tuple[float, float]:
        """The natural beam's minor and major axis, in mas."""
        uv = self.uv.reshape(2, -1)
        moments = uv * self.weights.ravel() @ uv.T / self.weights.sum()
        major, minor = np.sqrt(8 * np.log(2) / np.linalg.eigvalsh(moments)) / (2 * np.pi)
        return float(minor), float(major)

    @property
    def beam(self) -> float:
        return float(np.sqrt(np.prod(self.beam_axes)))

    @property
    def scan(self) -> Array:
        """Each row's scan, for scans that are over ten minutes apart."""
        return np.append(0, np.cumsum(np.diff(self.days) > 1 / 144))

    def predict(self, jet: Any) -> Array:
        (u, v), total = self.uv, np.zeros(self.weights.shape, complex)
        for flux, east, north, major, *rest in jet:  # a flux may be an array [row, IF]
            minor, pa = rest or (major, 0)
            sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
            spread = (major * (u * sin + v * cos)) ** 2 + (minor * (u * cos - v * sin)) ** 2
            turns = u * east + v * north
            total += flux * np.exp(2j * np.pi * turns - np.pi**2 * spread / (4 * np.log(2)))
        return total

    def observe(
        self, jet: Any, noise: float, gains: float = 0.0, seed: int = 0, hours: float = 1.0
    ) -> Coverage:
        """`noise` is a natural map's rms in Jy. Each station's gain is new every `hours`."""
        rng = np.random.default_rng(seed)
        weights = self.weights / self.weights.sum() / noise**2
        slot = ((self.days - self.days.min()) * 24 / hours).astype(int)
        shape = slot.max() + 1, max(self.first.max(), self.second.max()) + 1
        gain = np.exp(gains * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)))
        values = (
            self.predict(jet) * (gain[slot, self.first] * gain[slot, self.second].conj())[:, None]
        )
        thermal = rng.standard_normal((*weights.shape, 2)) @ [1, 1j]
        values += thermal / np.sqrt(np.where(weights > 0, weights, np.inf))
        return replace(self, values=values, weights=weights)

    def polarise(self, jet: Any, stokes: Any, noise: float, gains: float, seed: int) -> Coverage:
        """As `observe`, with Q, U and V as shares of I. Each hand has gains of its own."""
        q, u, v = stokes
        rng, sky = np.random.default_rng(seed), self.predict(jet)
        weights = self.weights / self.weights.sum() / noise**2
        logs = rng.standard_normal((2, self.scan.max() + 1, len(self.stations), 2)) @ [1, 1j]
        first, second = (np.exp(gains * logs)[:, self.scan, s] for s in (self.first, self.second))
        factors = first[[0, 1, 0, 1]].T * second[[0, 1, 1, 0]].T.conj()
        hands = sky[..., None] * (factors * [1 + v, 1 - v, q + 1j * u, q - 1j * u])[:, None]
        hands += rng.standard_normal((*hands.shape, 2)) @ [1, 1j] * np.sqrt(2 / weights)[..., None]
        return replace(self, values=hands[..., :2].mean(axis=-1), weights=weights, hands=hands)

    def write(self, path: str) -> str:
        """Without `hands`, both parallel hands hold Stokes I. Each has half its weight."""
        hands = self.values[..., None].repeat(2, axis=-1) if self.hands is None else self.hands
        data = np.empty((*hands.shape, 3), "f4")
        data[..., 0], data[..., 1], data[..., 2] = (
            hands.real,
            hands.imag,
            self.weights[..., None] / 2,
        )
        start = np.floor(self.days.min() - 0.5) + 0.5
        baselines = 256 * (self.first + 1) + self.second + 1
        groups = fits.GroupData(
            data[:, None, None, :, None],
            parnames=["UU", "VV", "WW", "BASELINE", "DATE", "DATE"],
            pardata=[*self.uvw.T, baselines, np.full(len(data), start), self.days - start],
            bitpix=-32,
        )
        primary, date = fits.GroupsHDU(groups), Time(start, format="jd").isot[:10]
        axes = {
            "COMPLEX": (1, 1),
            "STOKES": (-1, -1),
            "FREQ": (self.frequencies[0], self.bandwidth),
        }
        axes |= {"IF": (1, 1), "RA": (self.centre[0], 1), "DEC": (self.centre[1], 1)}
        for number, (kind, (value, step)) in enumerate(axes.items(), 2):
            cards = {"CTYPE": kind, "CRVAL": float(value), "CDELT": float(step), "CRPIX": 1.0}
            primary.header.update({f"{key}{number}": card for key, card in cards.items()})
        primary.header.update(OBJECT=self.source, TELESCOP="VLBA", EQUINOX=2000.0, BUNIT="JY")
        primary.header["DATE-OBS"] = date
        fits.HDUList([primary, self._bands(), self._stations(date)]).writeto(path, overwrite=True)
        return path

    def _bands(self) -> Any:
        count, offsets = len(self.frequencies), self.frequencies - self.frequencies[0]
        columns = [("FRQSEL", "1J", [1]), ("IF FREQ", f"{count}D", [offsets])]
        for name in "CH WIDTH", "TOTAL BANDWIDTH":
            columns.append((name, f"{count}E", [[self.bandwidth] * count]))
        return _table("AIPS FQ", [*columns, ("SIDEBAND", f"{count}J", [[1] * count])], NO_IF=count)

    def _stations(self, date: str) -> Any:
        count = len(self.stations)
        columns: list[tuple[str, str, Any]] = [
            ("ANNAME", "8A", list(self.stations)),
            ("STABXYZ", "3D", list(self.stations.values())),
            ("NOSTA", "1J", range(1, count + 1)),
            ("MNTSTA", "1J", [0] * count),
            ("POLTYA", "1A", ["R"] * count),
            ("POLTYB", "1A", ["L"] * count),
            *((name, "1E", [0] * count) for name in ("STAXOF", "POLAA", "POLAB")),
        ]
        zeros = dict.fromkeys(("ARRAYX", "ARRAYY", "ARRAYZ", "GSTIA0", "UT1UTC", "DATUTC"), 0.0)
        cards = {"ARRNAM": "VLBA", "RDATE": date, "TIMSYS": "UTC", "DEGPDY": 360.9856}
        return _table("AIPS AN", columns, FREQ=self.frequencies[0], **cards, **zeros)


def _table(name: str, columns: list[tuple[str, str, Any]], **cards: Any) -> Any:
    made = [fits.Column(title, form, array=np.array(cells)) for title, form, cells in columns]
    table = fits.BinTableHDU.from_columns(made, name=name, ver=1)
    table.header.update(cards)
    return table


def vlba(
    date: str = "2020-01-01",
    frequency: float = 15e9,
    centre: tuple[float, float] = (130.0, 40.0),
    scans: int = 8,
    samples: int = 4,
    bands: int = 2,
    sites: dict[str, tuple[float, float]] = VLBA,
) -> Coverage:
    """Scans of two minutes, spread over eight hours around the source's transit."""
    lat, lon = np.radians(list(sites.values())).T
    places = EARTH_RADIUS * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    ra, dec = np.radians(centre)
    midnight = Time(date[:10]).jd
    sidereal = np.radians(280.46061837 + 360.98564737 * (midnight - 2451545))
    transit = (ra - lon.mean() - sidereal) % (2 * np.pi) / (2 * np.pi)
    offsets = np.linspace(-4, 4, scans)[:, None] / 24 + np.arange(samples) / samples / 720
    days = transit + offsets.ravel()
    hour = sidereal + np.radians(360.98564737) * days - ra
    toward = np.cos(hour)[:, None] * places[0] - np.sin(hour)[:, None] * places[1]
    u = np.sin(hour)[:, None] * places[0] + np.cos(hour)[:, None] * places[1]
    v, w = (
        np.cos(dec) * places[2] - np.sin(dec) * toward,
        np.cos(dec) * toward + np.sin(dec) * places[2],
    )
    up = w > EARTH_RADIUS * np.sin(LOWEST_ELEVATION)
    time, first, second = np.nonzero(np.triu(up[:, :, None] & up[:, None], 1))
    uvw = np.column_stack([axis[time, first] - axis[time, second] for axis in (u, v, w)]) / LIGHT
    ones, frequencies = np.ones((len(uvw), bands)), frequency + 8e6 * np.arange(bands)
    stations = dict(zip(sites, places.T, strict=True))
    return Coverage(
        uvw, midnight + days[time], first, second, frequencies, ones, 0j * ones, centre, stations
    )


def compact(
    stations: int = 12, reach: float = 1500.0, frequency: float = 6e9, **arguments: Any
) -> Coverage:
    """As `vlba`, for antennas scattered within `reach` metres of a point."""
    offsets = np.random.default_rng(0).uniform(-reach, reach, (stations, 2)) / EARTH_RADIUS
    places = np.degrees(offsets) + np.array(VLBA["PT"])
    sites = {f"A{number}": (lat, lon) for number, (lat, lon) in enumerate(places)}
    return vlba(frequency=frequency, sites=sites, **arguments)


def read(path: str) -> Coverage:
    """A real file with one channel in each IF, by astropy."""
    with warnings.catch_warnings(), fits.open(path) as units:
        warnings.simplefilter("ignore")
        header, groups = units[0].header, units[0].data
        named = {name.split("-")[0]: name for name in groups.parnames}
        uvw = np.column_stack([groups.par(named[axis]) for axis in ("UU", "VV", "WW")])
        first, second = np.divmod(groups.par("BASELINE").astype(int), 256)
        data = np.array(groups.data, float).reshape(len(uvw), -1, header["NAXIS3"], 3)[:, :, :2]
        usable = (data[..., 2] > 0).all(axis=-1)
        data[~usable] = 0, 0, 1
        bands = units["AIPS FQ"].data
        stations = units["AIPS AN"].data
        return Coverage(
            uvw.astype(float),
            np.array(groups.par("DATE"), float),
            first - 1,
            second - 1,
            header["CRVAL4"] + np.ravel(bands["IF FREQ"]),
            usable * data.shape[2] ** 2 / (1 / data[..., 2]).sum(axis=-1),
            (data[..., :2] @ [1, 1j]).mean(axis=-1),
            (header[f"CRVAL{header['NAXIS'] - 1}"], header[f"CRVAL{header['NAXIS']}"]),
            dict(zip(stations["ANNAME"], np.array(stations["STABXYZ"]), strict=True)),
            header["OBJECT"],
            float(abs(header["CDELT4"])),
        )
