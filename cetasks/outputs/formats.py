"""The formats of `exportfiles`, which can all be written from a `Fit` alone.

To add one, write a module that turns a `Fit` into text or a file, and list it in EXPORTS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cetasks.core.model.sky import ASTROPY_FRAMES, ImageInfo
from cetasks.measure.result import Fit
from cetasks.outputs import catalogue, componentlist, difmap, overlays, skymodel


@dataclass(frozen=True)
class Format:
    """How to write one format, and what data it can hold.

    `table` is the type of CASA table that it makes, or None for a plain file. `needs_jansky` is for
    formats whose fluxes have no unit but Jy, and `needs_known_frame` for those that can name only
    the frames of `ASTROPY_FRAMES`.
    """

    write: Callable[[Fit, Path], object]
    table: str | None = None
    needs_jansky: bool = False
    needs_known_frame: bool = False

    def reason_unfit(self, image: ImageInfo) -> str:
        """Why this format cannot hold a fit to these data, or "" if it can."""
        if self.needs_jansky and image.brightness.flux_unit != "Jy":
            return f"it holds Jy, and this image's fluxes are {image.brightness.flux_unit}"
        if self.needs_known_frame and image.frame not in ASTROPY_FRAMES:
            return f"it cannot hold the frame {image.frame}"
        return ""


def write_text(path: Path, text: str) -> None:
    """Save text as UTF-8. Bytes of a file name that are no text become question marks."""
    path.write_text(text, encoding="utf-8", errors="replace")


def _text(make: Callable[[Fit], str]) -> Callable[[Fit, Path], object]:
    return lambda fit, path: write_text(path, make(fit))


# For exportfiles, by the ending of the name.
EXPORTS = {
    ".mod": Format(_text(difmap.model_text), needs_jansky=True),
    ".crtf": Format(_text(overlays.crtf_text)),
    ".reg": Format(_text(overlays.ds9_text)),
    ".skymodel": Format(_text(skymodel.skymodel_text), needs_jansky=True, needs_known_frame=True),
    ".cl": Format(componentlist.write_component_list, table="Component List"),
    **{end: Format(partial(catalogue.write_catalogue, suffix=end)) for end in catalogue.FORMATS},
}
