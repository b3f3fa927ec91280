"""ncomp='auto': every island gets its own search and its own number of components."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.background import Background
from cetasks.core.image.islandfit import IslandFit
from cetasks.core.image.islands import Island, find_islands
from cetasks.core.image.objectives import Moments
from cetasks.core.image.problem import Strategy
from cetasks.core.image.scaled import ScaledImage
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, peaks_scaled, render, shifted, subtract
from cetasks.core.model.space import Model
from cetasks.core.search.order import Step
from cetasks.core.search.record import Progress, SearchRecord


def fit_islands(
    scaled: ScaledImage,
    background: Background,
    source: Array | None,
    strategy: Strategy,
    record: SearchRecord,
    progress: Progress,
) -> tuple[Model, Array]:
    """The model, and for each component the share of its brightness that is model error."""
    islands, most = find_islands(scaled, background, source), strategy.counts[-1]
    fits, residual = list[IslandFit](), scaled.plane.copy()
    skipped: list[Island] = []
    for number, island in enumerate(islands):
        if sum(fit.fewest for fit in fits) >= most:
            skipped += [island] * island.certain
        else:
            rng = np.random.default_rng([strategy.seed, number])
            fit = IslandFit(scaled, background, island, residual, most, rng, strategy.effort)
            if fit.is_real:
                fits.append(fit)
                subtract(residual, fit.gaussians(fit.scan.best.model))
        progress(1, 2 * len(islands))
    if not fits:
        raise NoFit("no source stands clear of the noise and the artefacts; give estimates")
    steps = _share_out(fits, most)
    offset = float(np.nanmean(residual)) if scaled.space.free_offset else 0.0
    parts = []
    for fit, step in zip(fits, steps, strict=True):
        parts.append(fit.finish(step, offset))
        progress(1, 2 * len(islands))
    progress(len(islands) - len(fits), 2 * len(islands))
    models, model_errors, notes = zip(*parts, strict=True)
    model = Model(
        np.concatenate([part.params for part in models]),
        np.concatenate([part.guess_ids for part in models]),
        models[0].offset,
        settled=all(part.settled for part in models),
    )
    _report(scaled, fits, steps, residual, record)
    short = sum(_cut_short(*pair, most) for pair in zip(fits, steps, strict=True))
    if short or skipped or (not fits[0].scan.reason and fits[0].most == most):
        record.stop_reason = f"it reached maxcomp={most}"
    if short or skipped:
        left = [f"{short} island(s) of emission have too few components"] * bool(short)
        left += [
            f"{len(skipped)} source(s) up to {island.height:.0f} sigma have none"
            for island in skipped[:1]
        ]
        record.warnings.append(
            f"The limit maxcomp={most} was reached: {', and '.join(left)}. Raise maxcomp."
        )
    on = f" on {len(fits)} islands" if len(fits) > 1 else ""
    record.notes += [note for some in notes for note in some]
    record.notes.append(
        f"Chose {len(model)} components{on}. The scan stopped because {record.stop_reason}."
    )
    return model, np.repeat(model_errors, [len(part) for part in models])


def _share_out(fits: list[IslandFit], most: int) -> list[Step]:
    """Past `most` in all, the components that earn least give way."""
    chosen = [fit.scan.steps.index(fit.scan.best) for fit in fits]
    for _ in range(sum(len(fit.scan.best.model) for fit in fits) - most):
        earned = [
            fit.scan.steps[index].earned if index else np.inf
            for fit, index in zip(fits, chosen, strict=True)
        ]
        chosen[int(np.argmin(earned))] -= 1
    return [fit.scan.steps[index] for fit, index in zip(fits, chosen, strict=True)]


def _report(
    scaled: ScaledImage,
    fits: list[IslandFit],
    steps: list[Step],
    residual: Array,
    record: SearchRecord,
) -> None:
    """The scan and history are those of the island with most components; the others stand still."""
    counts = [len(step.model) for step in steps]
    main, total = fits[int(np.argmax(counts))], sum(counts)
    window, corner = main.island.window, main.island.corner
    data = residual[window].copy()
    subtract(data, peaks_scaled(shifted(main.gaussians(main.scan.best.model), -corner), -1))
    residual[window] = np.nan
    residual -= main.scan.best.model.offset
    outside = Moments.of(residual)
    for step, row in zip(main.scan.steps, main.scan.rows, strict=True):
        drawn = render(shifted(main.gaussians(step.model), -corner), data.shape, step.model.offset)
        whole = (outside + Moments.of(data - drawn)).row(
            total - max(counts) + row.ncomp, scaled.scale
        )
        record.scan.append(replace(whole, criterion=row.criterion))
    history = main.search.history(scaled.scale**2)
    record.history = replace(history, ncomp=history.ncomp + total - max(counts))
    record.stop_reason = main.scan.reason or "the pixels allow no more"


def _cut_short(fit: IslandFit, step: Step, most: int) -> bool:
    ran_out = not fit.scan.reason and len(step.model) == most and not step.is_noise
    return ran_out or step is not fit.scan.best
