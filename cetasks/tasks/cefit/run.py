"""One call of cefit: open the image, fit each plane, and write the outputs."""

from __future__ import annotations

from typing import Any

from cetasks.casa.session import Session, log
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Selection
from cetasks.measure.result import Fit
from cetasks.outputs import images
from cetasks.outputs import plan as outputs
from cetasks.outputs.image import report
from cetasks.outputs.staging import Staging
from cetasks.tasks.cefit import pictures
from cetasks.tasks.cefit.planes import fit_plane
from cetasks.tasks.cefit.setup import Setup
from cetasks.tasks.threads import one_thread


def run(values: dict[str, Any]) -> Fit:
    """Fit every selected plane. `values` are the task's arguments, by name.

    Everything that can be refused is refused before the first plane is fitted.
    """
    request = Request.from_values(values)
    wanted, warnings = outputs.plan(values)
    # The session closes first: a table may only be moved into place once no tool holds it.
    with Staging(wanted, request.sources()) as staging, Session() as session:
        image = Image(request.imagename, session)
        selection = Selection(image, request)
        setup = Setup.read(request, image, selection)
        outputs.check_against(image.info, staging)
        images.check_room(image.shape, staging)
        warnings += setup.warnings
        fit = Fit(
            image.info,
            selection.stokes,
            selection.channels,
            request.arguments,
            setup.estimate_lines,
            [],
            image.notes,
            warnings,
        )
        log("\n".join([report.heading(fit), *fit.notes]))
        for warning in warnings:
            log(warning, "WARN")
        with one_thread():
            for cut in selection.cuts():
                plane = fit_plane(setup, selection, cut)
                fit.planes.append(plane)
                log(report.plane_text(fit, plane))
            del cut
            for warning in fit.plane_warnings:
                log(warning, "WARN")
            outputs.write(fit, staging, pictures.writers(fit, image, selection))
    return fit
