"""Is there anything here but noise, and where is the strongest source?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.image import emission
from cetasks.core.image.noise import Noise, threshold
from cetasks.core.image.scaled import CLEAR_SIGMAS, Scene
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, pack, render, shifted
from cetasks.core.model.space import Model
from cetasks.core.search.polish import polish

FALSE_ALARM = 0.002


@dataclass(frozen=True)
class _Feature:
    gaussian: Array
    sigmas: float
    needed: float


def strongest_source(scene: Scene, *, lenient: bool) -> Array:
    """A starting Gaussian on the strongest feature, or NoFit if noise alone explains the plane.

    `lenient` is for a user who says that there is a source: in a small box a fainter one counts.
    """
    if abs(scene.strongest[0]) > CLEAR_SIGMAS * scene.noise.sigma:
        return scene.strongest
    feature = _best_feature(scene, scene.noise, lenient)
    if feature.sigmas < feature.needed:
        # A source that fills the map passes for noise until it is subtracted.
        noise = _noise_without(scene, scene.strongest)
        if noise.sigma < 0.6 * scene.noise.sigma:
            feature = _best_feature(scene, noise, lenient)
    if feature.sigmas < feature.needed:
        raise NoFit(
            f"noise alone explains the selection: its strongest feature reaches "
            f"{feature.sigmas:.1f} sigma, and {feature.needed:.1f} would be significant here "
            f"(noise {scene.noise.sigma * scene.scale:.3g}); give estimates to force a fit"
        )
    if feature.gaussian[0] * scene.strongest[0] < 0:
        scene.use_sign(float(np.sign(feature.gaussian[0])))
    return feature.gaussian


def _best_feature(scene: Scene, noise: Noise, lenient: bool) -> _Feature:
    plane = scene.searchable
    pixels = int(np.count_nonzero(np.isfinite(plane)))
    freedom = max(2 * np.count_nonzero(np.isfinite(scene.surroundings)) / noise.area, 4)
    if scene.problem.rms and scene.problem.rms < noise.sigma:
        noise, freedom = Noise(scene.problem.rms, noise.correlation), np.inf

    def feature(gaussian: Array, sigmas: float, correlation: Array, tests: int) -> _Feature:
        chance = FALSE_ALARM
        if lenient and (gaussian[0] > 0 or not scene.problem.one_sign or scene.bounded_sign):
            beams = pixels / (2 * np.pi * np.sqrt(np.linalg.det(scene.resolution)))
            chance += 0.2 / (1 + (beams / 20) ** 2) / (1 if scene.problem.one_sign else 2)
        needed = threshold(pixels, correlation, chance / tests)
        return _Feature(gaussian, sigmas, needed * (1 + needed**2 / (4 * freedom)))  # Student's t

    sigma = max(noise.sigma, 1e-12)
    signs = [scene.bounded_sign] if scene.bounded_sign else [1.0, -1.0]
    features = []
    for sign in signs:
        pixel = emission.extreme(plane, sign)
        start = pack(plane[pixel], pixel, scene.resolution)
        features.append(feature(start, sign * plane[pixel] / sigma, noise.correlation, 1))
    for level in emission.levels(plane, scene.resolution):
        for sign in signs:
            index = int((sign * level.values).argmax())
            sigmas = sign * level.values.flat[index] / level.sigma(Noise(sigma, noise.correlation))
            smoothed = noise.correlation + 2 * level.shape
            features.append(feature(level.gaussian_at(index), sigmas, smoothed, 4))
    # A significant pixel is the strongest peak; the filters only speak for what it cannot show.
    highest = max(features[: len(signs)], key=lambda feature: feature.sigmas)
    if highest.sigmas > highest.needed + 1:
        return _Feature(scene.strongest, highest.sigmas, highest.needed)
    return max(features, key=lambda feature: feature.sigmas - feature.needed)


def _noise_without(scene: Scene, gaussian: Array) -> Noise:
    model = Model.empty().plus(scene.space.params(gaussian))
    model = polish(scene.tiles, scene.space, model, tolerance=1e-4, iterations=15)
    fitted = shifted(scene.space.gaussians(model.params), scene.problem.inset)
    around = scene.surroundings
    return Noise.measure(around - render(fitted, around.shape, model.offset), scene.resolution)
