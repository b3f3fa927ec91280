"""The outputs that need the image: the model, the residual, the figure and the Difmap model."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cetasks.core.model.gaussians import render, shifted
from cetasks.inputs.image import phasecentre
from cetasks.inputs.image.reader import CHUNK_PIXELS, Image
from cetasks.inputs.image.selection import Selection
from cetasks.measure.result import Fit
from cetasks.outputs import difmap, images
from cetasks.outputs.image import estimates, report, summary
from cetasks.outputs.plan import Writer, text_writer
from cetasks.outputs.staging import Output


def writers(fit: Fit, image: Image, selection: Selection) -> dict[str, Writer]:
    """The functions that write these outputs, by the name of the parameter or the file's ending."""

    def write_image(output: Output, path: Path) -> None:
        strips = _strips(fit, image, selection, subtract=output.parameter == "residual")
        images.write_image(fit, image.tool, strips, output, path)
        if output.table is None and (cards := image.true_cards()):
            images.set_cards(path, cards)

    def write_plot(output: Output, path: Path) -> None:
        from cetasks.outputs.image.figure import write_figure  # matplotlib takes a while to load

        pixels = selection.whole_plane(fit.brightest_plane.channel)[1]
        write_figure(fit, pixels, selection.window, path, output.suffix[1:])

    def write_mod(_: Output, path: Path) -> None:
        centre = phasecentre.of_map(image)
        path.write_text(difmap.model_text(fit, centre=(centre.direction, centre.offset)))

    return {
        "logfile": text_writer(lambda: report.logfile_text(fit)),
        "summary": text_writer(lambda: summary.summary_text(fit)),
        "newestimates": text_writer(lambda: estimates.estimates_text(fit)),
        "residual": write_image,
        "model": write_image,
        "plotfile": write_plot,
        ".mod": write_mod,
    }


def _strips(
    fit: Fit, image: Image, selection: Selection, *, subtract: bool
) -> Iterator[images.Chunk]:
    """The model or the residual of each fitted plane, a few rows at a time."""
    nx, ny = image.plane_shape
    rows = max(1, CHUNK_PIXELS // nx)
    for plane in (plane for plane in fit.planes if plane.components):
        channels = range(plane.channel, plane.channel + 1)
        for start in range(0, ny, rows):
            window = slice(0, nx), slice(start, min(start + rows, ny))
            gaussians = shifted(plane.gaussians, [0, -start])
            values = render(gaussians, (nx, window[1].stop - start), plane.offset.value)
            if subtract:
                values = image.read(selection.place, window, channels)[0][0] - values
            yield image.corners(selection.place, window, channels)[0], image.as_chunk(values)
