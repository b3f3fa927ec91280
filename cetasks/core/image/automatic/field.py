"""Split a map into islands, fit each with its own number of components, and join the results."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.automatic.island_fit import IslandFit
from cetasks.core.image.automatic.isolated import Isolated, take_isolated
from cetasks.core.image.finding.islands import Island, find_islands, has_empty_sky
from cetasks.core.image.fitting.footprint import unseen_fractions
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Strategy
from cetasks.core.model.failure import NoDetection
from cetasks.core.model.gaussians import Array, peaks_scaled, render, shifted, subtract
from cetasks.core.model.space import UNGUIDED, Model
from cetasks.core.search.order import Step
from cetasks.core.search.record import Progress, SearchRecord

ONLY_A_WING = 0.85  # of a flux unseen: the centre is then over a sigma from the data


def fit_islands(
    image: NormalisedImage,
    background: Background,
    source: Array | None,
    strategy: Strategy,
    record: SearchRecord,
    progress: Progress,
) -> Model:
    """The model of the whole plane, with at most `strategy.counts[-1]` components.

    `source` (6,) is the detected one, if there are no estimates. The scan, notes and warnings go
    into `record`. Raises NoDetection if no island holds anything.
    """
    most, residual = strategy.counts[-1], image.plane.copy()
    isolated, islands = list[Isolated](), [Island.whole(image, background)]
    if has_empty_sky(image, background):
        isolated = take_isolated(image, background, residual, most)
        islands = find_islands(image, background, residual, source)
    fits, unfitted = _scan_islands(image, background, islands, residual, strategy, progress)
    if not fits:
        message = "no source stands clear of the noise and the artefacts; give estimates"
        raise NoDetection(message, background.typical * image.scale)
    chosen, parts = _within_maxcomp(fits, isolated, most)
    unfitted += len(fits) - len(chosen) + len(isolated) - len(parts)
    offset = float(np.nanmean(residual)) if image.space.free_offset else 0.0
    room = first_room = most - len(parts) - sum(len(step.model) for step in chosen.values())
    finished = []
    for fit, step in chosen.items():
        finished.append(fit.finish(step, offset, room))
        room -= len(finished[-1]) - len(step.model)
        progress(1, len(chosen))
    record.notes += ["Added a component that removed most of the residual."] * (first_room - room)
    reason = _record_scan(image, chosen, len(parts), residual, record)
    parts = finished + parts
    model = Model(
        np.concatenate([part.params for part in parts]),
        np.concatenate([part.guess_ids for part in parts]),
        parts[0].offset,
        settled=all(part.settled for part in parts),
    )
    if fits[0].island.footprint is not None:
        model = _without_wings(image, model, record)
    shortfall = _shortfall(chosen, unfitted, most)
    is_limited = shortfall or (not fits[0].scan.reason and fits[0].most == most)
    record.close_scan(len(model), reason, most if is_limited else 0, shortfall, len(parts))
    return model


def _scan_islands(
    image: NormalisedImage,
    background: Background,
    islands: list[Island],
    residual: Array,
    strategy: Strategy,
    progress: Progress,
) -> tuple[list[IslandFit], int]:
    """The islands that hold something, which are subtracted from `residual` in turn; and how many
    with a significant peak were not tried, for lack of components."""
    fits, unfitted, most = list[IslandFit](), 0, strategy.counts[-1]
    total = most * len(islands)  # steps of the progress bar
    for number, island in enumerate(islands):
        if len(fits) >= most:
            unfitted += island.certain
            progress(most, total)
            continue
        rng = np.random.default_rng([strategy.seed, number])
        fit = IslandFit(
            image,
            background,
            island,
            residual,
            most,
            rng,
            strategy.effort,
            lambda: progress(1, total),
        )
        if rest := most - len(fit.scan.steps):
            progress(rest, total)
        if fit.is_real:
            fits.append(fit)
            subtract(residual, fit.gaussians(fit.scan.best.model))
    return fits, unfitted


def _within_maxcomp(
    fits: list[IslandFit], isolated: list[Isolated], most: int
) -> tuple[dict[IslandFit, Step], list[Model]]:
    """Past `most` in all, the least significant components give way, and then their islands."""
    steps = {fit: fit.scan.up_to_best() for fit in fits}
    isolated = sorted(isolated, key=lambda source: -source.chi_squared)

    def loss(fit: IslandFit) -> float:
        stays = len(steps[fit]) == 1 and (fit is fits[0] or len(fit.island.guess_ids))
        return np.inf if stays else steps[fit][-1].delta_chi2

    for _ in range(sum(len(fit.scan.best.model) for fit in fits) + len(isolated) - most):
        weakest = min(steps, key=loss)
        if isolated and isolated[-1].chi_squared <= loss(weakest):
            isolated.pop()
        elif len(steps[weakest]) > 1:
            steps[weakest].pop()
        else:
            del steps[weakest]
    return {fit: some[-1] for fit, some in steps.items()}, [source.model for source in isolated]


def _without_wings(image: NormalisedImage, model: Model, record: SearchRecord) -> Model:
    """Leave out sources that lie beyond the data. They were fitted to spare their neighbours."""
    unseen = unseen_fractions(image.space.gaussians(model.params), image.plane)
    wings = (unseen > ONLY_A_WING) & (model.guess_ids == UNGUIDED)
    if wings.all():
        wings[unseen.argmin()] = False
    if wings.any():
        record.warnings.append(
            f"{wings.sum()} source(s) lie almost wholly past the edge of the selection or on "
            "blanks. They cannot be measured and are left out. Widen the selection if you can."
        )
    return model.take(np.flatnonzero(~wings), keep_fit=True)


def _record_scan(
    image: NormalisedImage,
    chosen: dict[IslandFit, Step],
    isolated: int,
    residual: Array,
    record: SearchRecord,
) -> str:
    """Record the scan of the island with most components, with the rest of the map as it ended.

    Returns why that scan stopped. `residual` is overwritten.
    """
    counts = [len(step.model) for step in chosen.values()]
    main, others = list(chosen)[int(np.argmax(counts))], sum(counts) - max(counts) + isolated
    window, corner = main.island.window, main.island.corner
    data = residual[window].copy()
    subtract(data, peaks_scaled(shifted(main.gaussians(main.scan.best.model), -corner), -1))
    residual[window] = np.nan
    residual -= main.scan.best.model.offset
    outside = Moments.of(residual)
    for step, row in zip(main.scan.steps, main.scan.rows, strict=True):
        drawn = render(shifted(main.gaussians(step.model), -corner), data.shape, step.model.offset)
        whole = (outside + Moments.of(data - drawn)).row(others + row.ncomp, image.scale)
        record.scan.append(replace(whole, criterion=row.criterion))
    history = main.search.history(image.scale**2)
    record.history = replace(history, ncomp=history.ncomp + others)
    return main.scan.reason or "the pixels allow no more"


def _shortfall(chosen: dict[IslandFit, Step], unfitted: int, most: int) -> str:
    """What the limit of `most` components left out, in words; empty if nothing."""
    short = sum(
        step is not fit.scan.best
        or (not fit.scan.reason and len(step.model) == most and not step.is_noise)
        for fit, step in chosen.items()
    )
    left = [f"{short} island(s) of emission have too few components"] if short else []
    if unfitted:
        which = "fainter one(s) have none" if short else "island(s) of emission have no component"
        left.append(f"{unfitted} {which}")
    return ", and ".join(left)
