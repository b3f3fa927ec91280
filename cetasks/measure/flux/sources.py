"""From the fluxes of each plane to a source's mean flux, index, variability and polarisation.

Variability is judged within a band and the index within a date, so that neither passes for the
other. Every function takes arrays (planes, targets) and gives columns (targets,), NaN if unknown.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import chdtrc

from cetasks.core.image.photometry.plane import Fluxes, Plane
from cetasks.core.model.gaussians import Array

Columns = dict[str, Array]

# These are conventions.
SAME_BAND = 0.03  # in frequency: epochs differ by this much through flagging and Doppler shifts
SAME_SESSION = 0.5  # days between observations that still make one spectrum
STEEPEST = 10.0  # an index beyond this is no power law
POLARISATION_VARIES = 1e-3  # the chance that steady Q and U are taken to vary


def summarise(planes: Sequence[Plane], fluxes: Fluxes, threshold: float) -> tuple[Columns, Columns]:
    """The columns of the table of sources, and its flags, each a boolean for every target."""
    total = np.array([plane.is_total for plane in planes])
    mjd, frequency = np.array([(plane.mjd, plane.frequency) for plane in planes]).T
    flux = np.nan_to_num(fluxes.flux)
    with np.errstate(all="ignore"):
        weights = np.nan_to_num(fluxes.error**-2.0)
        bands = band_labels(planes)
        own = flux[total], weights[total]
        columns = _mean(*own, fluxes.shared[total], frequency[total], mjd[total])
        index, flags = _index(*own, fluxes.shared[total], frequency[total], mjd[total], threshold)
        if index:  # the frequency at which the power law has the mean flux
            ratios = np.nan_to_num(frequency[total, None] / columns["frequency"]) ** index["index"]
            exact = columns["frequency"] * _average(ratios, own[1]) ** (1 / index["index"])
            columns["frequency"] = np.where(exact > 0, exact, columns["frequency"])
        columns |= index | _variability(*own, bands[total], frequency[total], mjd[total], threshold)
        polarisation, of_angle = _polarisation(planes, flux, weights, bands, threshold)
    return columns | polarisation, flags | of_angle


def band_labels(planes: Sequence[Plane]) -> Array:
    """A number for each plane, which is the same for those that see one part of the spectrum.

    Frequencies of one date, as in a cube, are never in one band, however near they are. Without a
    frequency, each channel is a band.
    """
    mjd, frequency, channel = np.array([(p.mjd, p.frequency, p.channel) for p in planes]).T
    play = SAME_BAND * frequency
    for date in np.unique(mjd := np.nan_to_num(mjd)):
        own = (mjd == date) & (frequency > 0)
        values, which = np.unique(frequency[own], return_inverse=True)
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        play[own] = np.minimum(play[own], np.minimum(gaps[1:], gaps[:-1])[which] / 2)
    labels, label, first = -1 - channel.astype(int), -1, -1
    for plane in np.argsort(frequency)[: np.count_nonzero(frequency > 0)]:
        if first < 0 or frequency[plane] - frequency[first] > min(play[plane], play[first]):
            label, first = label + 1, plane
        labels[plane] = label
    return np.unique(labels, return_inverse=True)[1]


def _grouping(*keys: Array) -> tuple[csr_matrix, Array]:
    """A matrix that sums the rows with equal keys, and each row's group."""
    group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    return csr_matrix((np.ones(len(group)), (group, np.arange(len(group))))), group


def _average(values: Array, weights: Array) -> Array:
    weights = weights * np.isfinite(values)
    return np.sum(np.nan_to_num(values, posinf=0) * weights, axis=0) / weights.sum(axis=0)


def _span(name: str, values: Array, used: Array) -> Columns:
    each = np.where(used, values[:, None], np.nan)
    return {
        f"{name}_min": np.fmin.reduce(each, axis=0, initial=np.nan),
        f"{name}_max": np.fmax.reduce(each, axis=0, initial=np.nan),
    }


def _mean(flux: Array, weights: Array, shared: Array, frequency: Array, mjd: Array) -> Columns:
    return {
        "flux": _average(flux, weights),
        "flux_err": np.hypot(weights.sum(axis=0) ** -0.5, _average(shared, weights)),
        "planes": np.count_nonzero(weights, axis=0),
        "frequency": _average(frequency[:, None], weights),
        **_span("frequency", frequency, weights > 0),
        **_span("mjd", mjd, weights > 0),
    }


def _index(
    flux: Array, weights: Array, shared: Array, frequency: Array, mjd: Array, threshold: float
) -> tuple[Columns, Columns]:
    """S = A(date) frequency^index, fitted to the fluxes themselves, so that none is left out.

    A target takes the narrowest sense of "date" that gives it an index: the same moment, the same
    session, or, with a flag, any.
    """
    known = frequency > 0
    if not known.any() or np.ptp(logs := np.log(frequency[known])) <= SAME_BAND:
        return {}, {}
    flux, weights, shared, days = (
        flux[known],
        weights[known],
        shared[known],
        np.nan_to_num(mjd[known]),
    )
    moments = np.unique(days)
    sessions = np.cumsum(np.diff(moments, prepend=0) > SAME_SESSION)[np.searchsorted(moments, days)]
    index, error = np.full((2, flux.shape[1]), np.nan)
    used, mixed = np.zeros(flux.shape, bool), np.zeros(flux.shape[1], bool)
    open_ = np.ones(flux.shape[1], bool)
    for attempt, dates in enumerate((days, sessions, np.zeros(len(days)))):
        sums, group = _grouping(dates)
        high, low = np.full((2, sums.shape[0], flux.shape[1]), -np.inf)
        np.maximum.at(high, group, np.where(weights > 0, logs[:, None], -np.inf))
        np.maximum.at(low, group, np.where(weights > 0, -logs[:, None], -np.inf))
        wide = (high + low > SAME_BAND)[group] & (weights > 0)
        if not (now := open_ & wide.any(axis=0)).any():
            continue
        fit = logs - logs.mean(), (weights * wide)[:, now], sums, group
        index[now], error[now], sigmas = _power_law(flux[:, now], *fit)
        if shared.any():
            moved = _power_law((flux + shared)[:, now], *fit)[0]
            error[now] = np.hypot(error[now], moved - index[now])
        index[now] = np.where(sigmas > threshold, index[now], np.nan)
        used[:, now], mixed[now], open_[now] = wide[:, now], attempt == 2, False
    valid = (np.abs(index) < STEEPEST) & (error > 0)
    columns = {"index": np.where(valid, index, np.nan), "index_err": np.where(valid, error, np.nan)}
    return columns | _span("index_mjd", mjd[known], used & valid), {
        "index_mixes_dates": mixed & valid
    }


def _power_law(
    flux: Array, logs: Array, weights: Array, sums: csr_matrix, group: Array
) -> tuple[Array, Array, Array]:
    """The index by Gauss-Newton steps, its error, and the signal-to-noise ratio behind it."""
    index = np.zeros(flux.shape[1])
    for _ in range(100):
        shape = np.exp(logs[:, None] * index)
        power = sums @ (weights * shape**2) + 1e-300
        amplitude = sums @ (weights * shape * flux) / power
        lever = logs[:, None] - (sums @ (weights * shape**2 * logs[:, None]) / power)[group]
        slope = amplitude[group] * shape * lever
        information = np.sum(weights * slope**2, axis=0)
        step = np.nan_to_num(np.sum(weights * slope * flux, axis=0) / information)
        before, index = index, np.clip(index + np.clip(step, -1, 1), -STEEPEST, STEEPEST)
        if np.abs(index - before).max() < 1e-6:
            break
    # Noise raises each date's squared amplitude, and tells nothing of the index.
    from_noise = np.sum(weights * (shape * lever) ** 2 / power[group], axis=0)
    each = amplitude * np.sqrt(power)
    sigmas = np.sum(amplitude * power, axis=0) / np.sqrt(power.sum(axis=0))
    sigmas = np.maximum(sigmas, each.max(axis=0) - np.sqrt(2 * np.log(len(each))))
    return index, np.sqrt(information) / (information - from_noise), sigmas


def _variability(
    flux: Array, weights: Array, bands: Array, frequency: Array, mjd: Array, threshold: float
) -> Columns:
    """Chi-squared against a steady flux in each band, summed over the bands; and the modulation,
    the fluxes' standard deviation over their mean, in the band that is measured best."""
    dated = np.isfinite(mjd)
    if len(np.unique(mjd[dated])) < 2:
        return {}
    sums, cell = _grouping(bands[dated], mjd[dated])
    first = np.unique(cell, return_index=True)[1]
    weight = sums @ weights[dated]
    value, seen = np.nan_to_num(sums @ (weights * flux)[dated] / weight), weight > 0
    of_band, band = _grouping(bands[dated][first])
    dates, totals = of_band @ seen, of_band @ weight
    if len(first) == len(dates):
        return {}
    steady = np.nan_to_num(of_band @ (weight * value) / totals)
    freedom = np.maximum(dates - 1, 0).sum(axis=0)
    chi_squared = np.sum(weight * (value - steady[band]) ** 2, axis=0)
    mean = of_band @ value / dates
    deviation = np.sqrt(of_band @ (seen * (value - mean[band]) ** 2) / (dates - 1))
    sigmas = mean * dates / np.sqrt(of_band @ np.where(seen, 1 / weight, 0))
    sigmas = np.where(dates > 1, sigmas, -np.inf)
    best = sigmas.argmax(axis=0), np.arange(flux.shape[1])
    centres = of_band @ (seen * frequency[dated][first, None]) / dates
    return {
        "chi2": np.where(freedom, chi_squared, np.nan),
        "chi2_dof": freedom.astype(int),
        "chi2_probability": np.where(freedom, chdtrc(freedom, chi_squared), np.nan),
        "modulation": np.where(sigmas[best] > threshold, (deviation / mean)[best], np.nan),
        "modulation_frequency": np.where(sigmas[best] > threshold, centres[best], np.nan),
    }


def _polarisation(
    planes: Sequence[Plane], flux: Array, weights: Array, bands: Array, threshold: float
) -> tuple[Columns, Columns]:
    """Linear polarisation from the mean I, Q and U of the dates and bands that have Q and U.

    Where Q/I and U/I vary, as under Faraday rotation, their mean would depolarise the source, so
    the date and band with the clearest polarisation stand alone. The noise bias is taken out as
    sqrt(P^2 - error^2) (Wardle & Kronberg 1974).
    """
    kinds = np.array(["I" if plane.is_total else plane.stokes for plane in planes])
    if not {"Q", "U"} <= set(kinds):
        return {}, {}
    mjd, frequency = np.array([(plane.mjd, plane.frequency) for plane in planes]).T
    sums, cell = _grouping(bands, np.nan_to_num(mjd))
    first = np.unique(cell, return_index=True)[1]
    each = np.array([sums @ (weights * (kinds == kind)[:, None]) for kind in "IQU"])
    values = np.array([sums @ (weights * flux * (kinds == kind)[:, None]) for kind in "IQU"])
    values, variances = np.nan_to_num(values / each), np.where(each > 0, 1 / each, 0)
    has_total, usable = each[0] > 0, (each[1:] > 0).all(axis=0)
    usable &= has_total | ~(usable & has_total).any(axis=0)
    share = np.where(usable, 1 / variances[1:].sum(axis=0), 0)
    total = np.where(has_total, values[0], 1)
    ratios = np.sum(share * total * values[1:], axis=1) / np.sum(share * total**2, axis=0)
    misses = (values[1:] - ratios[:, None] * total) ** 2
    misses /= variances[1:] + ratios[:, None] ** 2 * variances[0]
    chi_squared = np.sum(misses, axis=(0, 1), where=usable)
    varies = chdtrc(2 * usable.sum(axis=0) - 2, chi_squared) < POLARISATION_VARIES
    varies &= usable.sum(axis=0) > 1
    clearest = (share * np.sum(values[1:] ** 2, axis=0)).argmax(axis=0)
    share *= ~varies | (np.arange(len(share))[:, None] == clearest)
    share /= share.sum(axis=0)
    (i, q, u), (of_i, of_q, of_u) = np.sum(share * values, 1), np.sum(share**2 * variances, 1)
    length = np.hypot(q, u)
    along, across = (np.sqrt(q**2 * a + u**2 * b) / length for a, b in ((of_q, of_u), (of_u, of_q)))
    polarised = np.sqrt(np.maximum(length**2 - across**2, 0))
    i = np.where(i > threshold * np.sqrt(of_i), i, np.nan)
    has_angle = np.where(length > threshold * along, 1, np.nan)
    return {
        "pol_fraction": polarised / i,
        "pol_fraction_err": np.sqrt(along**2 + (polarised / i) ** 2 * of_i) / i,
        "pol_angle": np.degrees(np.arctan2(u, q)) / 2 * has_angle,
        "pol_angle_err": np.degrees(across / polarised) / 2 * has_angle,
        "pol_frequency": _average(frequency[first, None], share),
        "pol_mjd": _average(mjd[first, None], share),
    }, {"pol_varies": varies}
