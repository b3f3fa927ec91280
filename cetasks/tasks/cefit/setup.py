"""Check the arguments whose meaning depends on the image, and put them in the core's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.finding.emission import extreme
from cetasks.core.image.problem import Guess, Problem
from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, Ellipse, covariances, shifted, transform
from cetasks.core.paper.classic import paper_settings
from cetasks.inputs import limits
from cetasks.inputs.image import phasecentre, quantities
from cetasks.inputs.image.estimates import (
    DifmapEstimate,
    Estimate,
    Estimates,
    IndirectEstimate,
    read_estimates,
)
from cetasks.inputs.image.noisemap import NoiseMap
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Cut, Selection

SIGNED_STOKES = ("Q", "U", "V", "RL", "LR", "XY", "YX", "Pangle")
# These were chosen, not measured.
FURTHEST_ESTIMATE = 1.5  # FWHM outside the selection, beyond which a Gaussian does not reach it
SAME_SHAPE = 0.02  # of a covariance: the rounding of sizes in an estimates file


@dataclass(frozen=True)
class Setup:
    """What all planes of a call share.

    `rms` is in image units and `noise_fwhm` in arcseconds; both are None unless the user gave them.
    `bounds` count x and y in the whole image.
    """

    request: Request
    image: Image
    one_sign: bool
    estimates: list[Estimate]
    estimate_lines: list[str]
    bounds: dict[str, Range]
    rms: float | None
    noise_fwhm: float | None
    noise_map: NoiseMap | None
    stokes_index: int
    warnings: list[str]

    @classmethod
    def read(cls, request: Request, image: Image, selection: Selection) -> Setup:
        """Read the estimates and the noise map. Raises RuntimeError for arguments that conflict."""
        info, beam = image.info, selection.first_beam
        warnings = selection.warnings + image.warnings + _beam_warnings(image, selection)
        given = read_estimates(request.estimates, image, beam) if request.estimates else Estimates()
        warnings += given.warnings
        if any(name.lower().endswith(".mod") for name in request.exportfiles):
            warnings.append(phasecentre.of_map(image).warning)
        rms, noise_map = quantities.rms(request.rms, info), None
        if request.noisemap:
            if rms:
                raise RuntimeError("rms and noisemap cannot both be set")
            noise_map = NoiseMap(request.noisemap, image, selection)
            warnings += noise_map.warnings
        setup = cls(
            request,
            image,
            selection.stokes not in SIGNED_STOKES,
            given.components,
            given.lines,
            {key: quantities.bound(key, pair, info) for key, pair in request.bounds.items()},
            rms,
            quantities.noise_fwhm(request.noisefwhm, info),
            noise_map,
            selection.stokes_index,
            list(dict.fromkeys(filter(None, warnings))),
        )
        setup._check_counts()
        setup._check_bounds(selection)
        setup._check_beam(beam)
        return setup

    def problem(self, cut: Cut, beam: Ellipse | None) -> Problem:
        """The core's input for one plane, with positions counted from the corner of `cut`."""
        request, sky, beams = self.request, self.image.sky, self.image.beams
        if beam is None and beams.per_plane:
            raise NoFit(beams.fault(cut.channel, self.stokes_index))
        for number, estimate in enumerate(self.estimates):
            beyond = np.abs(estimate.pixel - cut.corner - np.array(cut.values.shape) / 2)
            width = (estimate.size.major + (beam.major if beam else 0)) / self.image.info.pixel_size
            if (beyond > np.array(cut.values.shape) / 2 + FURTHEST_ESTIMATE * width).any():
                raise NoFit(f"estimate {number} lies outside the selection")
        to_sky = sky.locate(self._focus(cut))[1]
        bounds = dict(self.bounds)
        for name, start in zip("xy", cut.corner, strict=True):
            if name in bounds:
                bounds[name] = bounds[name][0] - start, bounds[name][1] - start
        return Problem(
            cut.values,
            to_sky,
            transform(beam.covariance, np.linalg.inv(to_sky)) if beam else None,
            tuple(self._guess(estimate, cut, beam, to_sky) for estimate in self.estimates),
            bounds,
            request.comptype,
            self.one_sign,
            request.offset,
            request.free_offset,
            self.rms,
            cut.surroundings,
            cut.inset,
            self.noise_map.plane(cut.channel) if self.noise_map else None,
        )

    def _focus(self, cut: Cut) -> Array:
        """Where the sky's scale and north are taken for the search."""
        if self.estimates:
            return np.mean([estimate.pixel for estimate in self.estimates], axis=0)
        return cut.corner + extreme(cut.values, 1)

    def _guess(self, estimate: Estimate, cut: Cut, beam: Ellipse | None, to_sky: Array) -> Guess:
        local = self.image.sky.locate(estimate.pixel)[1] if len(self.estimates) > 1 else to_sky
        estimate = estimate.at(self.image.frequency(cut.channel))
        estimate = estimate.convolved(self.image.info, beam, local)
        gaussian = shifted(estimate.gaussian(local)[None], -cut.corner)[0]
        needle = replace(estimate, size=Ellipse(1, 0, estimate.size.pa)).gaussian(local)
        pa = Ellipse.from_covariance(transform(covariances(needle), to_sky)).pa
        return Guess(gaussian, pa, estimate.fixed)

    def _needs_beam(self) -> str:
        if any(isinstance(estimate, DifmapEstimate) for estimate in self.estimates):
            return "a Difmap model as estimates"
        comptype = self.request.comptype
        return "" if comptype == "ellipse" else f"comptype={comptype!r}"

    def _check_beam(self, beam: Ellipse | None) -> None:
        if beam is None and self._needs_beam():
            raise RuntimeError(f"{self._needs_beam()} needs an image with a beam")
        if beam is not None and self.request.comptype != "ellipse":
            self._check_held_shapes(beam)
        if beam is not None and self.request.comptype == "circle":
            for name, size in ("major", beam.major), ("minor", beam.minor):
                if self.bounds.get(name, UNBOUNDED)[1] < size:
                    raise RuntimeError(
                        f"bounds: {name} is a convolved size, and ends below the beam"
                    )

    def _check_held_shapes(self, beam: Ellipse) -> None:
        info, comptype = self.image.info, self.request.comptype
        for number, estimate in enumerate(self.estimates):
            given = estimate.convolved(info, beam, info.to_plane).size.covariance
            excess = given - beam.covariance
            if comptype == "circle":
                excess -= np.eye(2) * max(np.trace(excess) / 2, 0)
            if set(estimate.fixed) & set("abp") and np.abs(excess).max() > SAME_SHAPE * np.trace(
                given
            ):
                raise RuntimeError(
                    f"estimates: component {number} fixes a shape that is not a {comptype} seen "
                    f"through the beam, as comptype={comptype!r} requires"
                )

    def _check_counts(self) -> None:
        strategy, given = self.request.strategy, len(self.estimates)
        if strategy.counts and given > strategy.counts[-1]:
            name = "maxcomp" if strategy.automatic else "ncomp"
            most = self.request.arguments[name]
            raise RuntimeError(f"estimates has {given} components, but {name}={most}")
        if strategy.classic is not None:
            most = max(given, strategy.counts.stop - 1, 1)
            if paper_settings(strategy.classic, most).samples > limits.SAMPLES:
                raise RuntimeError(
                    f"nsamples: the default for {most} components is past the limit of "
                    f"{limits.SAMPLES:,}; set it"
                )

    def _check_bounds(self, selection: Selection) -> None:
        for name, side in zip("xy", selection.window, strict=True):
            low, high = self.bounds.get(name, UNBOUNDED)
            if high < side.start - 0.5 or low > side.stop - 0.5:
                raise RuntimeError(f"bounds: {name} lies outside the selection")
        if self.bounds.get("minor", UNBOUNDED)[0] > self.bounds.get("major", UNBOUNDED)[1]:
            raise RuntimeError("bounds: minor starts above the end of major")
        for number, estimate in enumerate(self.estimates):
            held = set(estimate.fixed)
            if "minor" in self.bounds and held & {"a", "b"} == {"b"}:
                raise RuntimeError(f"bounds: estimate {number} ties minor to a free major axis")
            given = {"x": estimate.pixel[0], "y": estimate.pixel[1]}
            if not isinstance(estimate, IndirectEstimate):
                given |= {"peak": estimate.peak, "major": estimate.size.major}
            for name, flag in ("peak", "f"), ("x", "x"), ("y", "y"), ("major", "a"):
                low, high = self.bounds.get(name, UNBOUNDED)
                if flag in held and name in given and not low <= given[name] <= high:
                    raise RuntimeError(f"bounds: estimate {number} fixes {name} outside its bounds")


def _beam_warnings(image: Image, selection: Selection) -> list[str]:
    """One beam that cannot be right is refused if the fluxes rest on it."""
    beams, per_beam = image.beams, image.info.brightness.per == "beam"
    fault = beams.fault(selection.channels[0], selection.stokes_index)
    if fault and not beams.per_plane:
        if per_beam:
            raise RuntimeError(f"imagename: {fault}")
        return [f"The fit does without a beam, since {fault}."]
    if selection.first_beam:
        usable = filter(None, (beams.at(c, selection.stokes_index) for c in selection.channels))
        narrowest = min(usable, key=lambda beam: beam.minor)
        return beams.warnings(narrowest, image.history if image.is_table else [])
    if per_beam and not fault:
        return ["The image has no beam. Fluxes take it to be one pixel wide, and mean little."]
    return []
