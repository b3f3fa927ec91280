"""The pixels that box, region, chans, stokes, mask, includepix and excludepix choose."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cetasks.casa.session import Session, cause
from cetasks.core.model.gaussians import Array, Ellipse, Window, window_between
from cetasks.inputs import limits
from cetasks.inputs.image import fitsfile
from cetasks.inputs.image.reader import CHUNK_PIXELS, Image
from cetasks.inputs.image.region import Region
from cetasks.inputs.image.request import Request

# A small selection's noise is measured in a wider square patch. A side of 16 beams holds some 200
# independent samples, which give the rms to 1 / sqrt(2 * 200) = 5 %.
NOISE_BEAMS = 16
NOISE_PIXELS = 64, 1024  # the least and greatest side of that patch (chosen, the latter for memory)
ASSUMED_BEAM = 6  # pixels: a usual sampling, which sizes the patch if the image has no beam


@dataclass(frozen=True)
class Cut:
    """A cut-out of one channel: the selection's bounding box, whose first pixel is at `corner`.

    `values`, `in_region` and `unmasked` have shape (nx, ny), in the image's unit. `values` is NaN
    wherever a pixel is not to be fitted. `in_region` also keeps the pixels that only `includepix`
    or `excludepix` rules out, and `unmasked` keeps every finite pixel.

    `surroundings` is a wider patch for measuring the noise, in which the box starts at the pixel
    `inset`; it is None if it would be `values` itself. `failure` says why no pixel is left, or is
    "".
    """

    channel: int
    corner: Array
    values: Array
    in_region: Array
    unmasked: Array
    surroundings: Array | None
    inset: tuple[int, int]
    failure: str


class Selection:
    """What a call selects from an image. Raises RuntimeError if its arguments are not valid.

    `window` is the bounding box as slices in x and y, and `channels` the range of channels.
    `stokes` is the polarisation's name and `stokes_index` its plane. `place` is the first selected
    pixel on every axis, in the order on disk.
    """

    def __init__(self, image: Image, request: Request) -> None:
        self._image, self._request = image, request
        self._region = Region(image, request)
        self.warnings, spans = self._region.warnings, self._region.spans
        self._mask = _usable_mask(request.mask, image.session)
        self.place = [span.start for span in spans]
        xs, ys = (slice(spans[axis].start, spans[axis].stop) for axis in image.sky.axes)
        self.window: Window = xs, ys
        self.channels = range(1) if image.spectral_axis is None else spans[image.spectral_axis]
        self.stokes_index = 0 if image.stokes_axis is None else self.place[image.stokes_axis]
        self.stokes = image.stokes[self.stokes_index]
        pixels = (xs.stop - xs.start) * (ys.stop - ys.start)
        if pixels > limits.PLANE_PIXELS:
            raise RuntimeError(
                f"box: {pixels:,} pixels in a plane are past the limit of {limits.PLANE_PIXELS:,}"
            )

    @cached_property
    def first_beam(self) -> Ellipse | None:
        """The beam of the first selected channel that has one."""
        beams = (self._image.beam(channel, self.stokes_index) for channel in self.channels)
        return next(filter(None, beams), None)

    def cuts(self) -> Iterator[Cut]:
        """The cut-out of each selected channel in turn.

        A few channels are read at a time, so that memory does not grow with the cube.
        """
        wide = self._wide_window()
        xs, ys = self.window
        inset = xs.start - wide[0].start, ys.start - wide[1].start
        inside = np.s_[inset[0] : xs.stop - wide[0].start, inset[1] : ys.stop - wide[1].start]
        step = max(1, CHUNK_PIXELS // 4 // math.prod(side.stop - side.start for side in wide))
        for start in range(0, len(self.channels), step):
            channels = self.channels[start : start + step]
            unmasked, valid = self._image.read(self.place, wide, channels)
            chosen, failure = self._chosen(channels)
            for index, channel in enumerate(channels):
                whole = valid[index][inside]
                name = "mask" if self._request.mask else "region"
                in_region, emptied = _keep(whole, None if chosen is None else chosen[index], name)
                values, out_of_range = self._in_range(in_region)
                around = valid[index] if wide != self.window or values is not whole else None
                corner = np.array([xs.start, ys.start])
                box = unmasked[index][inside]
                reason = failure or emptied or out_of_range
                yield Cut(channel, corner, values, in_region, box, around, inset, reason)

    def whole_plane(self, channel: int) -> tuple[Array, Array]:
        """All of a channel's pixels, shape (nx, ny): without the image's own mask, and with it."""
        nx, ny = self._image.plane_shape
        window = slice(0, nx), slice(0, ny)
        values, valid = self._image.read(self.place, window, range(channel, channel + 1))
        return values[0], valid[0]

    def _wide_window(self) -> Window:
        """The selection's box, widened if need be to the patch in which the noise is measured."""
        beam = self.first_beam
        pixel = self._image.info.pixel_size
        width = math.sqrt(beam.major * beam.minor) / pixel if beam else ASSUMED_BEAM
        low = np.array([side.start for side in self.window])
        high = np.array([side.stop - 1 for side in self.window])
        side = np.clip(NOISE_BEAMS * width, *NOISE_PIXELS)
        margin = np.maximum(side - (high - low), 0) // 2
        return window_between(low - margin, high + margin, self._image.plane_shape)

    def _chosen(self, channels: range) -> tuple[Array | None, str]:
        """Which pixels region and mask keep, shape (channels, nx, ny), or None for all.

        The second value says why the mask or the region cannot be used, or is "".
        """
        image, mask = self._image, self._request.mask
        if self._region.record is None and not mask:
            return None, ""
        corners = image.corners(self.place, self.window, channels)
        region = self._region.block(corners, channels, self.stokes)
        try:
            chosen = image.tool.getregion(
                region=region, mask=self._mask, getmask=True, stretch=self._request.stretch
            )
        except RuntimeError as error:
            return None, f"{f'mask={mask!r}' if mask else 'region'} cannot be used: {cause(error)}"
        skipped = channels[0] - self.channels[0] if region is self._region.record else 0
        return image.arranged(chosen)[skipped : skipped + len(channels)], ""

    def _in_range(self, values: Array) -> tuple[Array, str]:
        """Apply `includepix` or `excludepix`. Returns as `_keep` does."""
        request = self._request
        for name, limit in ("includepix", request.includepix), ("excludepix", request.excludepix):
            if limit:
                low, high = np.clip(limit, -3e38, 3e38).astype(np.float32)
                inside = (values >= low) & (values <= high)
                return _keep(values, inside == (name == "includepix"), name)
        return values, ""


def _usable_mask(mask: str, session: Session) -> str:
    """The `mask` argument as a lattice expression.

    A mask that is simply an image's name keeps its pixels of 0.5 and above. If it is a FITS file,
    it is checked and repaired as the image is.
    """
    path = os.path.abspath(os.path.expanduser(mask))
    if not mask or not os.path.exists(path):
        return mask
    try:
        if os.path.isfile(path):
            path = fitsfile.prepare(path, session.scratch).path
    except (ValueError, OSError) as error:
        raise RuntimeError(f"mask: cannot use {mask!r}: {error}") from None
    return f'"{session.readable(path)}" >= 0.5'


def _keep(values: Array, keep: Array | None, parameter: str) -> tuple[Array, str]:
    """`values` with NaN outside `keep`, and a message if `parameter` removed the last pixel."""
    if keep is None or keep.all():
        return values, ""
    kept = np.where(keep, values, np.float32(np.nan))
    emptied = np.isnan(kept).all() and not np.isnan(values).all()
    return kept, f"the selection is empty: {parameter} leaves no pixel" if emptied else ""
