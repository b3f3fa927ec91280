"""The parts of a map that say nothing of its noise: padding, and a rim that fades to nothing.

Both are far quieter than the field, and would drag down any estimate of the noise.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from cetasks.core.image.problem import Problem
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array

# These were chosen, not measured.
PADDING_LEVEL = 1e-4  # of the noise's extreme: far below any noise, and above float32's rounding
PADDING_SIDE = 3  # pixels square: a smaller area can be noise that was rounded to zero
PADDING_STEP = 30  # times the padding's values, which the pixels along its border must pass
BOTH_SIGNS = 0.1  # the least share of each sign along a border that is noise
BLOCK_BEAMS = 1.5  # the side of the blocks in which a rim is traced
LEAST_SAMPLES = 5  # along that side
MOST_SAMPLES = 512  # along the map's side; a limit on the cost
FEWEST_BLOCKS = 36  # fewer cannot show a rim
DEAD = 0.05  # of the field's noise: no part of a field is so much deeper than the rest
FADING = 0.8  # of the next ring's noise: a quieter ring is still part of the rim


def padding(plane: Array) -> Array | None:
    """A mask of the areas that hold only zeros or rounding errors, or None if there are none.

    They are told by the noise along their border. In a noiseless model, zeros are true sky.
    """
    extreme = min(np.fmax.reduce(plane, axis=None), -np.fmin.reduce(plane, axis=None))
    if not extreme > 0:
        return None
    empty = (plane <= PADDING_LEVEL * extreme) & (plane >= -PADDING_LEVEL * extreme)
    if np.count_nonzero(empty[1:, 1:] & empty[:-1, :-1]) < (PADDING_SIDE - 1) ** 2:
        return None
    cores = ndimage.minimum_filter(empty, PADDING_SIDE)
    near = ndimage.maximum_filter(cores, 2 * PADDING_SIDE + 1)
    edge = near & ~empty & np.isfinite(plane)
    if not edge.any() or not BOTH_SIGNS < np.mean(plane[edge] > 0) < 1 - BOTH_SIGNS:
        return None
    # Noise changes its sign again and again, unlike the wings of a source of each sign.
    is_noise = ndimage.label(edge & (plane > 0))[1] > 1
    highest = PADDING_STEP * np.median(np.abs(plane[cores]))
    if not is_noise or np.median(np.abs(plane[edge])) <= highest:
        return None
    return near & empty & (np.abs(plane) <= highest)


def without_rim(problem: Problem, resolution: Array) -> tuple[Array, Array]:
    """The plane and its widest cut, with NaN on a quiet rim unless the plane lies on that."""
    rim = quiet_rim(problem.widest_cut, resolution)
    if rim is None:
        return problem.plane, problem.widest_cut
    around = np.where(rim, np.nan, problem.widest_cut)
    if problem.surroundings is None:
        return around, around
    (x, y), (nx, ny) = problem.inset, problem.plane.shape
    own = rim[x : x + nx, y : y + ny]
    if own.mean() > 0.5:
        return problem.plane, problem.widest_cut
    return np.where(own, np.nan, problem.plane), around


def quiet_rim(plane: Array, resolution: Array) -> Array | None:
    """A mask of the rim over which the noise fades away, as in an apodised map; or None.

    The map is cut into blocks, which form rings by their distance from those without noise.
    The rim is those, and the rings over which the noise still rises inwards.
    `resolution` (2, 2) is the beam's covariance.
    """
    beam = FWHM_PER_SIGMA * np.sqrt(resolution.diagonal())
    stride = max(1, min(max(plane.shape) // MOST_SAMPLES, int(beam.min())))
    side = np.maximum(np.ceil(BLOCK_BEAMS * beam / stride), LEAST_SAMPLES).astype(int)
    values = plane[::stride, ::stride]
    nx, ny = values.shape // side
    if nx * ny < FEWEST_BLOCKS:
        return None
    blocks = values[: nx * side[0], : ny * side[1]].reshape(nx, side[0], ny, side[1])
    high, low = np.fmax.reduce(blocks, axis=(1, 3)), np.fmin.reduce(blocks, axis=(1, 3))
    seen = np.isfinite(blocks).mean(axis=(1, 3)) > 0.5
    noisy = np.minimum(high, -low)[seen]  # a source has one sign, and noise has both
    if len(noisy) < FEWEST_BLOCKS or (level := np.quantile(noisy, 0.9)) <= 0:
        return None
    spread = (high - low) / 2
    dead = seen & (spread < DEAD * level)
    if not dead.any():
        return None
    rings, depth = ndimage.distance_transform_cdt(seen & ~dead), 1  # the first ring is partly dead
    while (inner := seen & (rings == depth + 2)).sum() >= FEWEST_BLOCKS / 4:
        outer = seen & (rings == depth + 1)
        if outer.any() and np.median(spread[outer]) > FADING * np.median(spread[inner]):
            break
        depth += 1
    rim = rings <= depth
    if (seen & ~rim).sum() < FEWEST_BLOCKS / 4:
        return None
    x, y = (
        np.minimum(np.arange(pixels) // (size * stride), count - 1)
        for pixels, size, count in zip(plane.shape, side, (nx, ny), strict=True)
    )
    return rim[x][:, y]
