# Generated from xml/ by `make docs`, for editors and type checkers. help() has the full text.
# ruff: noqa
# fmt: off
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from astropy.cosmology import Cosmology  # type: ignore
from astropy.io.fits import HDUList, ImageHDU, PrimaryHDU  # type: ignore
from astropy.table import Table  # type: ignore
from astropy.units import Quantity  # type: ignore
from casatools import image  # type: ignore
from numpy.typing import ArrayLike

from cetasks.batch.many import fit_many as fit_many
from cetasks.interface.dropin import use_as_imfit as use_as_imfit
from cetasks.interface.dropin import use_as_uvmodelfit as use_as_uvmodelfit
from cetasks.tasks.compare import compare as compare

__version__: str

def cefit(
    imagename: str | PathLike[str] | image | HDUList | PrimaryHDU | ImageHDU = '',
    box: str = '',
    region: str | PathLike[str] | Sequence[str] | Mapping[str, Any] = '',
    chans: str | int = '',
    stokes: str = '',
    mask: str | PathLike[str] = '',
    includepix: ArrayLike = [],
    excludepix: ArrayLike = [],
    residual: str | PathLike[str] = '',
    model: str | PathLike[str] = '',
    estimates: str | PathLike[str] = '',
    logfile: str | PathLike[str] = '',
    append: bool = True,
    newestimates: str | PathLike[str] = '',
    complist: str | PathLike[str] = '',
    overwrite: bool = False,
    dooff: bool = False,
    offset: float = 0.0,
    fixoffset: bool = False,
    stretch: bool = False,
    rms: float | str | Quantity | Mapping[str, Any] = 0,
    noisefwhm: float | str | Quantity | Mapping[str, Any] = '',
    summary: str | PathLike[str] = '',
    ncomp: int | str = 0,
    maxcomp: int = 20,
    comptype: Literal['ellipse', 'circle', 'point'] = 'ellipse',
    bounds: Mapping[str, Any] = {},
    method: Literal['hybrid', 'classic', 'ce'] = 'hybrid',
    nsamples: int = 0,
    niter: int = 0,
    nruns: int = 3,
    elitefrac: float = 0.05,
    smoothalpha: float = 0.9,
    smoothq: float = 5.0,
    objective: Literal['', 'lsq', 'sprod'] = '',
    effort: float = 1.0,
    seed: int = 0,
    errormode: Literal['auto', 'condon', 'covariance', 'ce'] = 'auto',
    plotfile: str | PathLike[str] = '',
    exportfiles: str | PathLike[str] | Sequence[str | PathLike[str]] = [],
    noisemap: str | PathLike[str] = '',
    checkpoint: str | PathLike[str] = '',
) -> dict[str, Any]:
    """Fit elliptical Gaussians to an image by cross-entropy global optimisation.

    Takes every argument of imfit and returns imfit's dictionary, with one more key, 'ce', for flags,
    covariances, the jet table and the record of the search. Set ncomp to fit several components
    without guesses, or to 'auto' to have their number chosen. The method follows Caproni et al. (2011).
    """

def ceflux(
    images: str | PathLike[str] | image | HDUList | PrimaryHDU | ImageHDU | Sequence[Any] = '',
    targets: Any = '',
    position: Literal['fixed', 'fit'] = 'fixed',
    comptype: Literal['point', 'circle', 'ellipse'] = 'point',
    chans: str | int = '',
    stokes: str | Sequence[str] = '',
    noisemap: str | PathLike[str] | Sequence[str | PathLike[str]] = [],
    threshold: float = 3.0,
    outfile: str | PathLike[str] = '',
    sourcefile: str | PathLike[str] = '',
    plotfile: str | PathLike[str] = '',
    logfile: str | PathLike[str] = '',
    workers: int = 1,
    seed: int = 0,
    executor: Any = '',
) -> dict[str, Any]:
    """Measure the same sources in many images, channels and Stokes planes.

    Forced photometry: light curves, spectra and polarisation of a list of targets, with local noise,
    upper limits, and errors that allow for blending. Without a list, cefit's search finds the sources.
    """

def cejet(
    files: str | PathLike[str] | Sequence[str | PathLike[str]] = [],
    nknots: int | str | PathLike[str] = 'auto',
    maxknots: int = 20,
    estimates: str | PathLike[str] | Table = '',
    gainerror: float | str | PathLike[str] = 'auto',
    redshift: float | str | Mapping[str, float] | None = '',
    cosmology: str | Sequence[float] | Cosmology = 'Planck18',
    maxspeed: float | str | Quantity | None = '',
    minepochs: int = 5,
    effort: float = 1.0,
    seed: int = 0,
    logfile: str | PathLike[str] = '',
    plotfile: str | PathLike[str] = '',
    outfile: str | PathLike[str] = '',
    trackfile: str | PathLike[str] = '',
    modelfiles: str | PathLike[str] = '',
    core: Literal['auto', 'origin'] = 'auto',
) -> dict[str, Any]:
    """Fit one moving model of a jet to the maps or visibilities of all its epochs.

    Fits a core, knots on paths from it and, where the data demand one, a smooth jet, to all the epochs
    at once. It finds the knots and their number without guesses, and measures their proper motions.
    """

def cetrack(
    catalogue: str | PathLike[str] | Table | Sequence[str | PathLike[str] | Table] = '',
    redshift: float | str | Mapping[str, float] | None = '',
    cosmology: str | Sequence[float] | Cosmology = 'Planck18',
    core: Literal['auto', 'brightest', 'origin'] = 'auto',
    minepochs: int = 5,
    maxspeed: float | str | Quantity | None = '',
    seed: int = 0,
    logfile: str | PathLike[str] = '',
    plotfile: str | PathLike[str] = '',
    outfile: str | PathLike[str] = '',
    trackfile: str | PathLike[str] = '',
    workers: int = 1,
) -> dict[str, Any]:
    """Follow a jet's components through epochs, and measure their proper motions.

    Finds the core, links the components of all epochs together by position, flux and size, and fits
    each track's motion. Each source and frequency band is linked on its own.
    """

def ceuvfit(
    vis: str | PathLike[str] = '',
    field: str | int = '',
    spw: str | int = '',
    timerange: str | PathLike[str] = '',
    uvrange: str | PathLike[str] = '',
    antenna: str | int = '',
    scan: str | int = '',
    datacolumn: Literal['', 'data', 'corrected', 'model'] = '',
    ncomp: int | str = 'auto',
    maxcomp: int = 20,
    comptype: Literal['circle', 'ellipse', 'point', 'disk'] = 'circle',
    estimates: str | PathLike[str] | Mapping[str, Any] | Sequence[Mapping[str, Any]] = '',
    bounds: Mapping[str, Any] = {},
    gainerror: float | str = 'auto',
    effort: float = 1.0,
    seed: int = 0,
    residual: str | PathLike[str] = '',
    logfile: str | PathLike[str] = '',
    complist: str | PathLike[str] = '',
    overwrite: bool = False,
    plotfile: str | PathLike[str] = '',
    exportfiles: str | PathLike[str] | Sequence[str | PathLike[str]] = [],
    timebin: str | Quantity = '',
    chanbin: str | int = '',
    spectrum: Literal['auto', 'flat', 'powerlaw'] = 'auto',
    stokes: Literal['I', 'IV', 'IQ', 'IQU', 'IQUV'] = 'I',
    binfile: str | PathLike[str] = '',
    errormode: Literal['refit', 'covariance'] = 'refit',
    nrefits: int = 12,
) -> dict[str, Any]:
    """Fit Gaussians to visibilities by cross-entropy global optimisation.

    Fits one field without guesses, and chooses the number of components unless ncomp is set. The
    stations' gain errors are part of the fit. It also measures light curves, spectra and polarisation.
    """
