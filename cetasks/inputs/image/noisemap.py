"""The argument `noisemap`: an image of the rms noise at each pixel of the map that is fitted."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import separation
from cetasks.inputs.image.brightness import in_unit_of, read_brightness
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.selection import Selection

SAME_GRID = 0.25  # pixels: above what a rounded header shifts, below an error of one pixel


class NoiseMap:
    """The noise map in the file `name`, checked against `image`.

    It must be on the image's grid. It may have one channel for all of the image's, and one
    polarisation for all. Raises RuntimeError with the cause if it does not match.
    """

    def __init__(self, name: str, image: Image, selection: Selection) -> None:
        self._map = Image(name, image.session, "noisemap")
        self._window = selection.window
        try:
            self._check_grid(image)
            self._check_channels(image)
            self._place = self._find_stokes(selection.stokes)
            self._scale = self._find_scale(image)
        except (ValueError, NoFit) as error:
            raise RuntimeError(f"noisemap: cannot use {name!r}: {error}") from None
        self.warnings = []
        if self._scale != 1 and (warning := read_brightness(self._map.unit)[1]):
            self.warnings.append(f"noisemap: {warning}")
        if all(np.isnan(self.plane(channel)).all() for channel in selection.channels):
            self.warnings.append(
                f"noisemap {name!r} has no positive pixel in the selection, so the noise is "
                "measured from the image."
            )

    def plane(self, channel: int) -> Array:
        """The rms over the selection's box, shape (nx, ny) in the image's unit; NaN if unknown."""
        channel = channel if self._map.channel_count > 1 else 0
        rms = self._map.read(self._place, self._window, range(channel, channel + 1))[1][0]
        return np.where(rms > 0, rms * self._scale, np.nan)

    def _check_grid(self, image: Image) -> None:
        ours, theirs = self._map.plane_shape, image.plane_shape
        if ours != theirs:
            raise ValueError(
                f"it has {ours[0]} x {ours[1]} pixels, and the image {theirs[0]} x {theirs[1]}. "
                "Put it on the image's grid with imregrid"
            )
        frames = {self._map.sky.frame, image.sky.frame}
        if len(frames) > 1 and frames != {"J2000", "ICRS"}:  # writers swap these two freely
            raise ValueError(f"its frame is {self._map.sky.frame}, not {image.sky.frame}")
        xs, ys = self._window
        corners = [(x, y) for x in (xs.start, xs.stop - 1) for y in (ys.start, ys.stop - 1)]
        distances = [
            _distance(self._map, image, pixel) for pixel in [*corners, np.mean(corners, 0)]
        ]
        if (worst := max(distances)) > SAME_GRID:
            raise ValueError(
                f"its pixels lie up to {worst:.3g} pixels from the image's on the sky. Put it on "
                "the image's grid with imregrid"
            )

    def _check_channels(self, image: Image) -> None:
        count = self._map.channel_count
        if count not in (1, image.channel_count):
            raise ValueError(f"it has {count} channels, and the image {image.channel_count}")
        ends = [(self._map.frequency(c), image.frequency(c)) for c in (0, count - 1)]
        if count > 1 and all(map(all, ends)):
            ours, theirs = np.array(ends).T
            if np.abs(ours - theirs).max() > np.ptp(theirs) / (count - 1) / 2:
                raise ValueError("its channels are not at the image's frequencies")

    def _find_stokes(self, stokes: str) -> list[int]:
        """The pixel to read on each axis of the noise map, for the polarisation that is fitted."""
        noise = self._map
        place = [0] * len(noise.shape)
        if np.prod(noise.shape) > np.prod(noise.plane_shape) * noise.channel_count * len(
            noise.stokes
        ):
            raise ValueError("it has an axis that is neither sky, spectral nor Stokes")
        if noise.stokes_axis is not None and len(noise.stokes) > 1:
            if (stokes or "I") not in noise.stokes:
                raise ValueError(f"it has Stokes {', '.join(noise.stokes)}, but not {stokes}")
            place[noise.stokes_axis] = noise.stokes.index(stokes or "I")
        return place

    def _find_scale(self, image: Image) -> float:
        """The factor from the noise map's unit to the image's. With no unit, it is 1."""
        unit, brightness = self._map.unit, image.info.brightness
        scale = in_unit_of(unit, brightness) if unit.strip() else 1.0
        if scale is None:
            raise ValueError(
                f"its unit, {unit!r}, is not like the image's {brightness.image_unit!r}"
            )
        return scale


def _distance(first: Image, second: Image, pixel: Array | tuple[int, int]) -> float:
    """How far apart two images put one pixel on the sky, in pixels.

    It is zero for a pixel that is on the sky in neither, as at an all-sky map's corner.
    """
    places = []
    for image in first, second:
        try:
            places.append(image.sky.locate(np.array(pixel, float))[0])
        except NoFit:
            continue
    if len(places) < 2:
        return np.inf if places else 0.0
    return separation(*places) / second.info.pixel_size
