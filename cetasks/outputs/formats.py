"""Every file that can be written from a result alone. A new format is a module and a line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Fit
from cetasks.outputs import casatables, catalogue, difmap, frames, overlays, skymodel
from cetasks.outputs.image import estimates, report, summary


@dataclass(frozen=True)
class Format:
    """`table` is the type of CASA table that it is, or None for a file."""

    write: Callable[[Fit, Path], object]
    table: str | None = None
    needs_jansky: bool = False
    needs_known_frame: bool = False

    def objection(self, image: ImageInfo) -> str:
        """Why it cannot hold a fit to these data, if it cannot."""
        if self.needs_jansky and image.brightness.flux_unit != "Jy":
            return f"it holds Jy, and this image's fluxes are {image.brightness.flux_unit}"
        if self.needs_known_frame and image.frame not in frames.KNOWN:
            return f"it cannot hold the frame {image.frame}"
        return ""


def _text(make: Callable[[Fit], str]) -> Callable[[Fit, Path], object]:
    return lambda fit, path: path.write_text(make(fit), encoding="utf-8", errors="replace")


# For exportfiles, by the ending of the name.
EXPORTS = {
    ".mod": Format(_text(difmap.model_text), needs_jansky=True),
    ".crtf": Format(_text(overlays.crtf_text), needs_known_frame=True),
    ".reg": Format(_text(overlays.ds9_text), needs_known_frame=True),
    ".skymodel": Format(_text(skymodel.skymodel_text), needs_jansky=True, needs_known_frame=True),
    ".cl": Format(casatables.write_component_list, table="Component List"),
    **{end: Format(partial(catalogue.write_catalogue, suffix=end)) for end in catalogue.FORMATS},
}
# For the parameters that each name one file.
BY_PARAMETER = {
    "logfile": Format(_text(report.logfile_text)),
    "summary": Format(_text(summary.summary_text)),
    "newestimates": Format(_text(estimates.estimates_text)),
    "complist": EXPORTS[".cl"],
}
