"""Whether a track's speed can be trusted, by one rule for cetrack and cejet.

A track is robust if there is no reason to doubt it. These reasons are found here:

    few_epochs       it has under five dates, or too few for a speed at all
    inward           it moves significantly towards the core
    blended          its components may hold a second knot (`core.track.blends`)
    doubtful_links   its components are too unlikely to be one knot, or a rival linking fits
    doubtful_core    the components that it is measured from are too unlikely to be the core

A task adds those that only it can see. The table of components keeps a track's reasons, so reading
that table again does not clear them. All of the above use positions from the core alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from cetasks.measure.track.kinematics import Kinematics, measure_tracks

SURE = (
    0.94  # a mean probability, of links or of cores; chosen on MOJAVE: see the benchmark `mojave`
)
ROBUST_EPOCHS = 5  # the fewest for a robust feature in the MOJAVE survey
FEW_EPOCHS = "few_epochs"


def judge(jet: Kinematics, further: Mapping[int, Iterable[str]] | None = None) -> None:
    """Set `doubts` and `robust` in each of the jet's tracks.

    `further` has the caller's own reasons, one word each, by the track's number.
    """
    links = jet.links
    # A joint fit has errors of its own. Its components are also fitted here as any table's are,
    # so that whoever reads them back finds no reason that was missed.
    as_table, _ = measure_tracks(jet.campaign, links, ROBUST_EPOCHS, jet.distance)
    shown = {track.label: track.flags for track in as_table}
    cores = links.core_probability(jet.campaign)
    for track in jet.tracks:
        flags = {*track.flags, *shown[track.label]}
        sureness = np.mean(links.probability[links.labels == track.label])
        tests = {
            FEW_EPOCHS: "short" in flags,
            "inward": "inward" in flags,
            "blended": "blended" in flags,
            "doubtful_links": "ambiguous" in flags or sureness < SURE,
            "doubtful_core": cores[track.seen.epoch].mean() < SURE,
        }
        found = [reason for reason, holds in tests.items() if holds]
        track.doubts = list(dict.fromkeys([*found, *(further or {}).get(track.label, ())]))
        track.robust = not track.doubts
