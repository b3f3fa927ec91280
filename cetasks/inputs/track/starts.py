"""cejet's `nknots` and `estimates`: how many knots are fitted, and which the user has given."""

from __future__ import annotations

from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, Campaign
from cetasks.inputs.arguments import check_within
from cetasks.inputs.track.catalogue import listed, read_catalogue
from cetasks.inputs.track.groups import groups

MOST_KNOTS = 100  # time grows as their cube; a MOJAVE jet has up to some 50 in 25 years


def knot_counts(values: dict[str, Any], given: int) -> range:
    """The numbers of knots that may be fitted, if the estimates have `given` of them."""
    check_within(values, "maxknots", 0, MOST_KNOTS)
    text = str(values["nknots"]).strip().lower()
    if text != "auto" and not (text.isdecimal() and int(text) <= MOST_KNOTS):
        raise RuntimeError(
            f"nknots must be 'auto' or a number from 0 to {MOST_KNOTS}, not {values['nknots']!r}"
        )
    name, most = ("maxknots", values["maxknots"]) if text == "auto" else ("nknots", int(text))
    if given > most:
        raise RuntimeError(f"estimates has {given} knots, but {name} allows {most}")
    return range(given if text == "auto" else most, most + 1)


def read_tracks(estimates: Any) -> tuple[Campaign | None, Array, dict[int, str], list[str]]:
    """A table's components, counted from the core (track 0), and their track numbers.

    Then the names that the user gave to tracks, by their numbers, and warnings.
    """
    if isinstance(estimates, str) and not estimates:
        return None, np.empty(0, int), {}, []
    try:
        catalogue = read_catalogue(listed(estimates))
        found, warnings = groups(catalogue)
    except (RuntimeError, AssertionError) as error:
        raise type(error)("estimates" + str(error).removeprefix("catalogue")) from None
    if len(found) > 1:
        names = ", ".join(repr(group.name) for group in found)
        raise RuntimeError(f"estimates: it must have one source in one band, not {names}")
    campaign, labels = found[0].campaign, found[0].labels
    if not np.any(labels > CORE):
        raise RuntimeError("estimates: no row has a knot's number, from 1 up, in a track column")
    origins = np.zeros(len(campaign.times), complex)
    if np.any(labels == CORE):
        cores = campaign.by_epoch(np.flatnonzero(labels == CORE))
        origins[:] = np.nan
        origins[cores.epoch] = cores.position
    else:
        warnings.append("No row has track 0, so positions are taken to count from the core.")
    campaign = campaign.counted_from(origins)
    if lost := set(labels[labels > CORE]) - set(labels[np.isfinite(campaign.position)]):
        raise RuntimeError(f"estimates: track {min(lost)} has no date on which a core is marked")
    warnings = [f"estimates: {text}" for text in catalogue.warnings + warnings]
    return campaign, labels, found[0].names, warnings
