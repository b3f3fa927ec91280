"""An image's restoring beams, and checks that they can be right.

Fluxes in Jy/beam scale with the beam's area, so a beam in the wrong unit gives wrong fluxes with no
other sign. Beams are FWHM ellipses in arcseconds and degrees.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from cetasks.core.model.gaussians import Ellipse
from cetasks.inputs import units
from cetasks.inputs.image.fitsbeams import NO_BEAM, SAME_AREA, beams_in_history

# Limits on a believable beam's FWHM, in pixels. Imagers use 3 to 10; these are chosen to lie far
# outside that, where the cause is a placeholder or a wrong unit.
PLACEHOLDER = 0.01  # imagers mark a flagged channel with a beam far below this
UNDERSAMPLED = 0.5  # no imager restores with less, though a map may be binned afterwards
OVERSAMPLED = 100  # nor with more; a small cut-out may well be narrower than its beam
_ADVICE = "BMAJ and BMIN must be in degrees; correct them, or set the beam with imhead"


class Beams:
    """The single beam of an image, or its table with one for each plane (`per_plane`).

    `record` is what an image tool's restoringbeam() returns, `pixel_size` is in arcseconds, and
    `side` is the image's longer side in pixels. Channels and Stokes planes are given by index.
    """

    def __init__(self, record: dict[str, Any], pixel_size: float, side: int) -> None:
        self._record, self._pixel_size, self._side = record, pixel_size, side
        self.per_plane = "beams" in record

    def at(self, channel: int, stokes: int) -> Ellipse | None:
        """A plane's beam, or None if it has none or `fault` finds it unusable."""
        return None if self.fault(channel, stokes) else self._given(channel, stokes)

    def fault(self, channel: int, stokes: int) -> str:
        """Why a plane's beam cannot be used, or "" if it can.

        An image with no beam at all has no fault. A plane missing from a table of beams has one.
        """
        beam = self._given(channel, stokes)
        if beam is None or beam.minor < PLACEHOLDER * self._pixel_size:
            if self.per_plane:
                flagged = "the table of beams has none for this channel, which was probably flagged"
                if beam is None or beam.major < 2 * NO_BEAM:
                    return flagged
                return f"{flagged}: {self._size(beam)} is far below a pixel"
            return f"{self._size(beam)} is far below a pixel. {_ADVICE}" if beam else ""
        if beam.major > max(self._side, OVERSAMPLED) * self._pixel_size:
            return f"{self._size(beam)} is wider than the image. {_ADVICE}"
        return ""

    def warnings(self, beam: Ellipse, history: Iterable[str]) -> list[str]:
        """Warnings about a usable beam: an unlikely size, or a later one in the `history`."""
        found = []
        if beam.minor < UNDERSAMPLED * self._pixel_size:
            found.append(f"Fluxes may be far off: {self._size(beam)} is below a pixel. {_ADVICE}.")
        if beam.major > OVERSAMPLED * self._pixel_size:
            found.append(f"Fluxes may be far off: {self._size(beam)} is very wide. {_ADVICE}.")
        same = [abs(old.area / beam.area - 1) < SAME_AREA for old in beams_in_history(history)]
        if any(same) and not same[-1]:
            found.append(
                f"Fluxes may be far off: {self._size(beam)} is in the image's history, but is not "
                "the last there. CASA imports the first; fit the FITS file, or set it with imhead."
            )
        return found

    def _given(self, channel: int, stokes: int) -> Ellipse | None:
        beam = self._record
        if self.per_plane:
            channels = beam["beams"][f"*{min(channel, beam['nChannels'] - 1)}"]
            beam = channels[f"*{min(stokes, beam['nStokes'] - 1)}"]
        if not beam or not beam["minor"]["value"] > 0:
            return None
        major, minor = (units.convert(beam[axis], "arcsec") for axis in ("major", "minor"))
        return Ellipse(major, minor, units.convert(beam["positionangle"], "deg"))

    def _size(self, beam: Ellipse) -> str:
        pixels = beam.scaled(1 / self._pixel_size)
        return (
            f"the beam of {beam.major:.3g} x {beam.minor:.3g} arcsec "
            f"({pixels.major:.3g} x {pixels.minor:.3g} pixels)"
        )
