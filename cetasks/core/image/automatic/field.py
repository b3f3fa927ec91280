"""ncomp='auto': every island gets its own search and its own number of components."""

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
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, peaks_scaled, render, shifted, subtract
from cetasks.core.model.space import UNGUIDED, Model
from cetasks.core.search.order import Step
from cetasks.core.search.record import Progress, SearchRecord

ONLY_A_WING = 0.85  # of a flux unseen: the centre is over a sigma from the data, and anywhere


def fit_islands(
    image: NormalisedImage,
    background: Background,
    source: Array | None,
    strategy: Strategy,
    record: SearchRecord,
    progress: Progress,
) -> tuple[Model, Array]:
    """The model, and for each component the share of its brightness that is model error."""
    most, residual = strategy.counts[-1], image.plane.copy()
    isolated, islands = list[Isolated](), [Island.whole(image, background)]
    if has_empty_sky(image, background):
        isolated = take_isolated(image, background, residual, most)
        islands = find_islands(image, background, residual, source)
    fits, unfitted = list[IslandFit](), 0
    for number, island in enumerate(islands):
        if len(fits) >= most:
            unfitted += island.certain
        else:
            rng = np.random.default_rng([strategy.seed, number])
            fit = IslandFit(image, background, island, residual, most, rng, strategy.effort)
            if fit.is_real:
                fits.append(fit)
                subtract(residual, fit.gaussians(fit.scan.best.model))
        progress(1, len(islands))
    if not fits:
        raise NoFit("no source stands clear of the noise and the artefacts; give estimates")
    chosen, kept = _share_out(fits, isolated, most)
    unfitted += len(fits) - len(chosen) + len(isolated) - len(kept)
    offset = float(np.nanmean(residual)) if image.space.free_offset else 0.0
    parts, room = [], most - len(kept) - sum(len(step.model) for step in chosen.values())
    for fit, step in chosen.items():
        parts.append(fit.finish(step, offset, room))
        room -= len(parts[-1][0]) - len(step.model)
        progress(1, len(chosen))
    models, shares, notes = zip(*parts, *((model, 0.0, []) for model in kept), strict=True)
    model = Model(
        np.concatenate([part.params for part in models]),
        np.concatenate([part.guess_ids for part in models]),
        models[0].offset,
        settled=all(part.settled for part in models),
    )
    _report(image, chosen, len(kept), residual, record)
    model_errors = np.repeat(shares, [len(part) for part in models])
    if fits[0].island.footprint is not None:
        rows = _measurable(image, model, record)
        model, model_errors = model.take(rows, keep_fit=True), model_errors[rows]
    short = sum(_cut_short(fit, step, most) for fit, step in chosen.items())
    limited = short or unfitted or (not fits[0].scan.reason and fits[0].most == most)
    left = [f"{short} island(s) of emission have too few components"] if short else []
    if unfitted:
        which = "fainter one(s) have none" if short else "island(s) of emission have no component"
        left.append(f"{unfitted} {which}")
    record.notes += [note for some in notes for note in some]
    record.close_scan(
        len(model), record.stop_reason, most if limited else 0, ", and ".join(left), len(models)
    )
    return model, model_errors


def _measurable(image: NormalisedImage, model: Model, record: SearchRecord) -> Array:
    """The rows that are more than a wing. Those were fitted only to spare their neighbours."""
    unseen = unseen_fractions(image.space.gaussians(model.params), image.plane)
    wings = (unseen > ONLY_A_WING) & (model.guess_ids == UNGUIDED)
    if wings.all():
        wings[unseen.argmin()] = False
    if wings.any():
        record.warnings.append(
            f"{wings.sum()} source(s) lie almost wholly past the edge of the selection or on "
            "blanks. They cannot be measured and are left out. Widen the selection if you can."
        )
    return np.flatnonzero(~wings)


def _share_out(
    fits: list[IslandFit], isolated: list[Isolated], most: int
) -> tuple[dict[IslandFit, Step], list[Model]]:
    """Past `most` in all, the components that earn least give way, and then their islands."""
    steps = {fit: fit.scan.up_to_best() for fit in fits}
    isolated = sorted(isolated, key=lambda source: -source.earned)

    def loss(fit: IslandFit) -> float:
        stays = len(steps[fit]) == 1 and (fit is fits[0] or len(fit.island.guess_ids))
        return np.inf if stays else steps[fit][-1].earned

    for _ in range(sum(len(fit.scan.best.model) for fit in fits) + len(isolated) - most):
        weakest = min(steps, key=loss)
        if isolated and isolated[-1].earned <= loss(weakest):
            isolated.pop()
        elif len(steps[weakest]) > 1:
            steps[weakest].pop()
        else:
            del steps[weakest]
    return {fit: some[-1] for fit, some in steps.items()}, [source.model for source in isolated]


def _report(
    image: NormalisedImage,
    chosen: dict[IslandFit, Step],
    others: int,
    residual: Array,
    record: SearchRecord,
) -> None:
    """The scan and history are those of the island with most components; the others stand still."""
    counts = [len(step.model) for step in chosen.values()]
    main, total = list(chosen)[int(np.argmax(counts))], sum(counts) + others
    window, corner = main.island.window, main.island.corner
    data = residual[window].copy()
    subtract(data, peaks_scaled(shifted(main.gaussians(main.scan.best.model), -corner), -1))
    residual[window] = np.nan
    residual -= main.scan.best.model.offset
    outside = Moments.of(residual)
    for step, row in zip(main.scan.steps, main.scan.rows, strict=True):
        drawn = render(shifted(main.gaussians(step.model), -corner), data.shape, step.model.offset)
        whole = (outside + Moments.of(data - drawn)).row(
            total - max(counts) + row.ncomp, image.scale
        )
        record.scan.append(replace(whole, criterion=row.criterion))
    history = main.search.history(image.scale**2)
    record.history = replace(history, ncomp=history.ncomp + total - max(counts))
    record.stop_reason = main.scan.reason or "the pixels allow no more"


def _cut_short(fit: IslandFit, step: Step, most: int) -> bool:
    ran_out = not fit.scan.reason and len(step.model) == most and not step.is_noise
    return ran_out or step is not fit.scan.best
