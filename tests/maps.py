"""Test images, drawn without the package's own geometry so that they can check it."""

import numpy as np
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from cetasks.casa.bootstrap import tools

# Peak, x, y, then FWHM axes in pixels of arc and the angle north through east.
ONE = [(1.0, 30.3, 33.1, 9.0, 6.0, 28.0)]
PAIR = [(1.0, 20.3, 22.1, 9.0, 6.0, 28.0), (0.6, 43.6, 41.2, 8.0, 5.5, 115.0)]
BEAM = (5.0, 4.0, 20.0)
EAST_LEFT = np.diag([-1.0, 1.0])


def draw(sources, shape=(64, 64), matrix=EAST_LEFT):
    """A plane [y, x]. `matrix` turns pixel offsets into offsets east and north."""
    y, x = np.mgrid[: shape[1], : shape[0]]
    plane = np.zeros(x.shape)
    for peak, x0, y0, major, minor, pa in sources:
        east, north = np.tensordot(matrix, [x - x0, y - y0], 1)
        sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
        along, across = east * sin + north * cos, east * cos - north * sin
        plane += peak * 0.5 ** ((2 * along / major) ** 2 + (2 * across / minor) ** 2)
    return plane


def noise(shape, rms, seed, fwhm=4.47):
    sigma = fwhm / 2.3548
    white = np.random.default_rng(seed).standard_normal(shape)
    smooth = gaussian_filter(white, [0] * (len(shape) - 2) + [sigma] * 2, mode="wrap")
    return rms * smooth * 2 * np.sqrt(np.pi) * sigma


def header(shape, pixel=1.0, centre=(150.0, -30.0), beam=BEAM, axes=("FREQ", "STOKES"), **cards):
    """For data of `shape`, in NumPy's order. `pixel` is in arcseconds; a None card is left out."""
    step = pixel / 3600
    table = [
        ("RA---SIN", centre[0], -step, shape[-1] // 2),
        ("DEC--SIN", centre[1], step, shape[-2] // 2),
    ]
    table += [{"FREQ": ("FREQ", 1.4e9, 1e6, 1), "STOKES": ("STOKES", 1, 1, 1)}[a] for a in axes]
    values = {"BUNIT": "Jy/beam", "OBJECT": "test", "DATE-OBS": "2020-01-02", "TELESCOP": "VLA"}
    values |= {"RADESYS": "FK5", "EQUINOX": 2000.0, "SPECSYS": "LSRK", "RESTFRQ": 1.42e9}
    for number, (kind, *numbers) in enumerate(table[: len(shape)], 1):
        values[f"CTYPE{number}"] = kind
        for key, value in zip(("CRVAL", "CDELT", "CRPIX"), numbers, strict=True):
            values[f"{key}{number}"] = float(value)
    if beam:
        values |= {"BMAJ": beam[0] * step, "BMIN": beam[1] * step, "BPA": beam[2]}
    return fits.Header([item for item in (values | cards).items() if item[1] is not None])


def write(name, pixels, ndim=4, **options):
    pixels = np.asarray(pixels, np.float32)
    pixels = pixels.reshape((1,) * (ndim - pixels.ndim) + pixels.shape)
    fits.writeto(name, pixels, header(pixels.shape, **options), overwrite=True)
    return str(name)


def make(name="map.fits", sources=ONE, rms=0.01, seed=1, shape=(64, 64), **options):
    return write(name, draw(sources, shape) + noise(shape[::-1], rms, seed), **options)


def to_casa(source, name):
    tool = tools().image()
    tool.fromfits(str(name), str(source))
    tool.done()
    return str(name)


def pixels_of(name):
    tool = tools().image()
    tool.open(str(name))
    pixels = tool.getchunk()
    tool.done()
    return pixels


def text(content, name="estimates.txt"):
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def components(result, key="results"):
    return [result[key][f"component{number}"] for number in range(result[key]["nelements"])]


def fitted(result):
    """Rows like the sources', with axes in arcseconds."""
    axes = "majoraxis", "minoraxis", "positionangle"
    return np.array(
        [
            [c["peak"]["value"], *c["pixelcoords"], *(c["shape"][axis]["value"] for axis in axes)]
            for c in components(result)
        ]
    )


def errors(result):
    """Like `fitted`, with position errors in arcseconds."""
    axes = "majoraxiserror", "minoraxiserror", "positionangleerror"
    return np.array(
        [
            [c["peak"]["error"]]
            + [
                c["shape"]["direction"]["error"][axis]["value"]
                for axis in ("longitude", "latitude")
            ]
            + [c["shape"][axis]["value"] for axis in axes]
            for c in components(result)
        ]
    )


def fluxes(result):
    """Rows of flux and error."""
    return np.array(
        [[c["flux"]["value"].sum(), c["flux"]["error"].sum()] for c in components(result)]
    )


GALACTIC = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None, "EQUINOX": None}
