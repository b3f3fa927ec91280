"""MeasurementSets whose data casatools predicts itself, which settles every sign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.model.sky import ARCSEC

CENTRE = 1.0, -0.6  # radians


def direction(east: float, north: float) -> tuple[float, float]:
    """Of offsets in arcseconds from CENTRE, in the SIN projection, by astropy."""
    from astropy.wcs import WCS

    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---SIN", "DEC--SIN"], np.degrees(CENTRE)
    wcs.wcs.cdelt = [1 / 3600] * 2
    lon, lat = np.radians(wcs.wcs_pix2world([[east, north]], 1)[0])
    return float(lon), float(lat)


def predicted(
    path: str,
    sky: Sequence[Sequence[float]],
    feeds: str = "XX XY YX YY",
    channels: int = 8,
    stations: int = 10,
    steps: int = 24,
    noise: float = 0.01,
    fields: int = 1,
    kind: str = "Gaussian",
    index: float = 0.0,
    stokes: Sequence[float] = (0, 0, 0),
) -> str:
    """Four hours with a 3 km array at 5 GHz, whose beam is about 4 arcseconds.

    `sky` has rows of flux, east and north, to which one of this `kind` adds major, minor and pa.
    All have the spectral `index` about 5 GHz, and the shares `stokes` of Q, U and V.
    """
    with Session() as session:
        simulator, measures, parts = map(session.tool, ("simulator", "measures", "componentlist"))
        for flux, east, north, *shape in sky:
            place = measures.direction("J2000", *(f"{x!r}rad" for x in direction(east, north)))
            fluxes = [flux * share for share in (1.0, *stokes)]
            parts.addcomponent(flux=fluxes, dir=place, freq="5GHz", shape="point")
            if index:
                last, indices = parts.length() - 1, [index, 0, 0, 0]
                parts.setstokesspectrum(last, "spectral index", indices, reffreq="5GHz")
            if shape:
                axes = f"{shape[0]}arcsec", f"{shape[1]}arcsec", f"{shape[2]}deg"
                parts.setshape(parts.length() - 1, kind, *axes, log=False)
        parts.rename(listed := session.scratch("sky.cl"), log=False)
        parts.close(log=False)
        x, y = np.random.default_rng(0).uniform(-1500, 1500, (2, stations))
        simulator.open(path)
        simulator.setconfig(
            telescopename="ATCA",
            x=x,
            y=y,
            z=0 * x,
            dishdiameter=[1.0] * stations,
            mount=["alt-az"],
            antname=[f"A{number}" for number in range(stations)],
            coordsystem="local",
            referencelocation=measures.observatory("ATCA"),
        )
        width = f"{400 / channels}MHz"
        simulator.setspwindow("C", "5GHz", width, width, "TOPO", channels, feeds)
        simulator.setfeed("perfect X Y" if "X" in feeds else "perfect R L")
        simulator.setauto(0.0)
        simulator.settimes(f"{14400 / steps}s", True, measures.epoch("UTC", "2020/01/01"))
        for number in range(fields):
            centre = f"{CENTRE[0]}rad", f"{CENTRE[1] + 600 * ARCSEC * number}rad"
            simulator.setfield(f"F{number}", measures.direction("J2000", *centre))
            simulator.observe(f"F{number}", "C", starttime="-7200s", stoptime="7200s")
        simulator.predict(complist=listed)
        simulator.setseed(1)
        simulator.setnoise(mode="simplenoise", simplenoise=f"{noise}Jy")
        simulator.corrupt()
        simulator.close()
        # The simulator's channels and samples have no width, whatever their spacing.
        table = session.tool("table")
        for name, column, value in ("", "EXPOSURE", 1.0), ("SPECTRAL_WINDOW", "CHAN_WIDTH", 1e5):
            table.open(f"{path}/{name}", nomodify=False)
            table.putcol(column, np.full_like(table.getcol(column), value))
            table.close()
    return path


def flare_star(path: str) -> str:
    """The tutorial's star: 2 mJy and 40 % circularly polarised, with a flare of 10 mJy more."""
    predicted(path, [[1, 5, -3]], "RR RL LR LL", steps=80, noise=1e-9, stokes=(0, 0, 0.4))
    with Session() as session:
        table = session.tool("table")
        table.open(path, nomodify=False)
        minutes = (table.getcol("TIME") - table.getcol("TIME").min()) / 60 - 90
        data = table.getcol("DATA") * (0.002 + 0.01 * (minutes > 0) * np.exp(-np.abs(minutes) / 20))
        data += 0.008 * np.random.default_rng(0).standard_normal((*data.shape, 2)) @ [1, 1j]
        for column in "DATA", "CORRECTED_DATA":
            table.putcol(column, data)
    return path
