"""Keep a fit from taking the wing of a Gaussian on empty sky for a source.

Emission that rises towards the edge of the selection, such as a row of knots, is often fitted best
by the flank of a huge Gaussian beyond that edge, with many times the flux that is there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.finding.emission import extreme, source_at
from cetasks.core.image.fitting.footprint import unseen_fractions
from cetasks.core.image.guided import limits
from cetasks.core.image.guided.association import MISSED, Association, is_on_pixel, nearest_pixel
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import CENTRE, PEAK, covariances, pack, render, squared_distance
from cetasks.core.model.space import Model

# These were chosen, not measured. The `edges` benchmark checks the outcome.
ONE_SIDED = 0.5  # sigmas from the centre to the middle of its visible part; 0.8 if cut in half
FLANK = 0.1  # of its highest visible value: the pixels on which a Gaussian's misfit is measured
MOST_DOUBT = 0.3  # the rms misfit there, as a share of the Gaussian, times unseen over seen flux


def is_wing(image: NormalisedImage, model: Model, row: int) -> bool:
    """Whether a component is centred beyond the fitted pixels, with nothing to bear that out.

    If the image has a pixel at its centre, that must show half of its peak. Otherwise it must fit
    the visible flank closely, and the more closely the more of its flux is extrapolated. A Gaussian
    centred in a hole of the selection has data all round, and is no wing.
    """
    gaussians, plane = image.space.gaussians(model.params), image.plane
    centre, shape = gaussians[row, CENTRE], covariances(gaussians[row])
    is_movable = image.space.free(model.guess_ids)[row, CENTRE].any()
    if not is_movable or not gaussians[row, PEAK] or is_on_pixel(centre, plane):
        return False
    profile = render(pack(1.0, centre, shape)[None], plane.shape, 0.0, np.float32)
    profile[np.isnan(plane)] = 0
    if not (flank := profile > FLANK * profile.max()).any():
        return True
    dx, dy = np.average(np.argwhere(flank), 0, profile[flank]) - centre
    if squared_distance(dx, dy, shape) < ONE_SIDED**2:
        return False
    wider, place = image.problem.widest_cut, centre + image.problem.inset
    if image.problem.surroundings is not None and is_on_pixel(place, wider):
        shown = wider[nearest_pixel(place, wider)] - model.offset
        return bool(shown / gaussians[row, PEAK] < MISSED)
    # Noise seldom leaves twice its variance, and makes the flank's height uncertain by the rest.
    variance, patches = image.noise.sigma**2, max(flank.sum() / image.noise.area, 1)
    misfit = max(np.mean(image.residual(model)[flank] ** 2) - 2 * variance, variance / patches)
    power = gaussians[row, PEAK] ** 2 * np.mean(np.square(profile[flank], dtype=float))
    (unseen,) = unseen_fractions(gaussians[[row]], plane)
    return bool(misfit * unseen**2 > power * (MOST_DOUBT * (1 - unseen)) ** 2)


def without_wings(image: NormalisedImage, model: Model) -> tuple[Model, list[int]]:
    """The model refitted with each wing held on the highest peak under it; and the held rows."""
    ids, rows = model.guess_ids, np.arange(len(model))
    space = replace(image.space, lower=image.space.lower[ids], upper=image.space.upper[ids])
    held: list[int] = []
    while wings := [row for row in rows.tolist() if row not in held and is_wing(image, model, row)]:
        row, params = wings[0], model.params.copy()
        own = render(image.space.gaussians(params[[row]]), image.plane.shape)
        alone = image.residual(model) + own
        peak = source_at(alone, extreme(alone * np.abs(own) ** 0.5, np.sign(params[row, PEAK])))
        params[row] = image.space.params(peak, ids[[row]])
        space = limits.confined(image, space, rows[[row]], [Association(peak, peak)], [0])
        fit = image.finish(replace(model, params=params, guess_ids=rows), space)
        model, held = replace(fit, guess_ids=ids), [*held, row]
    return model, held
