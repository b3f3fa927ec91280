"""Where the search's grid has its nodes: densely on compact emission, and sparsely elsewhere.

A patch is a part of the plane, as its corner (2,) and its pixels, with NaN where it does not reach.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

from cetasks.core.image.noise.thermal import beam_sigmas, robust_deviation
from cetasks.core.model.gaussians import Array, bounding_window, window_between

# These trade speed against how well the grid ranks minima; the final fit is always on the pixels.
# They were chosen, not measured. The `real`, `speed` and `crowded` benchmarks check the outcome.
FINEST, COARSEST = 0.5, 1.0  # spacing, in sigmas of the narrowest structure
CHEAP_NODES = 900  # fewer nodes than this save no time
MOST_NODES = 60_000  # past this the spacing grows beyond COARSEST
SKY_STEP, SKY_NODES = 3, 5  # sigmas between nodes of empty sky, and the width of their band
LEAST_SKY, MOST_SKY = 100, 3000  # nodes: fewer cannot show that the sky is off zero
VAST_NODES = 10_000  # from here, the smooth parts of a patch get a coarser grid
SMOOTH_STEP = 6  # sigmas between its nodes
STRUCTURE_SIGMAS = 4.0  # a departure from smoothness that needs the fine grid; noise seldom does

Patch = tuple[Array, Array]


def lay_out(patches: list[Patch], resolution: Array) -> list[tuple[Array, Array, Array]]:
    """The pixels, the spacing of nodes (2,) and the corner (2,) of each grid over the patches."""
    fine, coarse = [], []
    for corner, patch in patches:
        compact = _compact_parts(patch, resolution)
        if compact is None:
            fine.append((corner, patch))
            continue
        xs, ys = bounding_window(compact)
        inset = np.array([xs.start, ys.start])
        fine.append((corner + inset, np.where(compact, patch, np.nan)[xs, ys]))
        smooth = np.where(compact, np.nan, patch)
        coarse.append((smooth, SMOOTH_STEP * beam_sigmas(resolution), corner))
    steps = _choose_steps(sum(int(np.isfinite(patch).sum()) for _, patch in fine), resolution)
    return [(patch, steps, corner) for corner, patch in fine] + coarse


def _compact_parts(patch: Array, resolution: Array) -> Array | None:
    """A mask of where a vast patch has structure that a coarse grid would miss (unsharp masking).

    None if the patch is small, or if such structure is nowhere or fills most of it.
    """
    valid, sigmas = np.isfinite(patch), beam_sigmas(resolution)
    if node_count(int(valid.sum()), resolution) < VAST_NODES:
        return None
    values, weights = np.nan_to_num(patch).astype(np.float32), valid.astype(np.float32)
    narrow, wide = (
        gaussian_filter(values, width) / np.maximum(gaussian_filter(weights, width), 1e-6)
        for width in (sigmas, SMOOTH_STEP * sigmas)
    )
    detail = np.where(valid, narrow - wide, np.nan)
    compact = np.abs(detail) > STRUCTURE_SIGMAS * robust_deviation(detail)
    compact = maximum_filter(compact, 2 * np.ceil(2 * sigmas).astype(int) + 1) & valid
    return compact if 0 < compact.sum() < valid.sum() / 2 else None


def node_count(pixels: int, resolution: Array) -> float:
    """How many nodes, one beam sigma apart, cover so many pixels."""
    return pixels / float(np.maximum(beam_sigmas(resolution), 1).prod())


def _choose_steps(pixels: int, resolution: Array) -> Array:
    """The spacing of nodes (2,), in pixels along x and y, for a search over so many pixels."""
    nodes = pixels / beam_sigmas(resolution).prod()
    spacing = np.clip(math.sqrt(nodes / CHEAP_NODES), FINEST, COARSEST)
    return beam_sigmas(resolution) * max(spacing, math.sqrt(nodes / MOST_NODES))


def empty_sky(plane: Array, patches: list[Patch], resolution: Array) -> Array:
    """Sparse nodes around the patches, as rows of x, y, value and weight (4, n).

    Their value is zero, which keeps a component from swelling unseen. A sky that is not at zero
    attracts components, so its nodes then cover the plane and hold its level.
    """
    if patches[0][1] is plane:
        return np.empty((4, 0))
    steps = np.ceil(SKY_STEP * beam_sigmas(resolution)).astype(int)
    empty, near = _beside(plane, patches, steps)
    sky = plane[:: steps[0], :: steps[1]][empty]
    if len(sky) < LEAST_SKY or abs(np.median(sky)) <= robust_deviation(sky):
        x, y = np.nonzero(empty & maximum_filter(near, SKY_NODES))
        return np.array([x * steps[0], y * steps[1], 0.0 * x, np.full(len(x), steps.prod())])
    steps *= math.ceil(math.sqrt(len(sky) / MOST_SKY))
    x, y = np.array(np.nonzero(_beside(plane, patches, steps)[0])) * steps[:, None]
    valid = np.isfinite(plane)
    sums, counts = (
        uniform_filter(values.astype(np.float32), steps)[x, y]
        for values in (np.where(valid, plane, 0), valid)
    )
    return np.array([x, y, sums / counts, counts * steps.prod()])


def _beside(plane: Array, patches: list[Patch], steps: Array) -> tuple[Array, Array]:
    """On a plane thinned by `steps`, the pixels that no patch holds, and those that one does."""
    empty = np.isfinite(plane[:: steps[0], :: steps[1]])
    near = np.zeros_like(empty)
    for corner, patch in patches:
        first, skip = -(-corner // steps), -corner % steps
        covered = np.isfinite(patch[skip[0] :: steps[0], skip[1] :: steps[1]])
        window = window_between(first, first + covered.shape - 1, empty.shape)
        empty[window] &= ~covered
        near[window] |= covered
    return empty, near
