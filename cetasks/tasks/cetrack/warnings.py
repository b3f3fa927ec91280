"""What cetrack cannot be sure of, with the place and what to try."""

from __future__ import annotations

import numpy as np

from cetasks.core.track.campaign import CORE, OPEN
from cetasks.inputs.track.groups import Group, some, source_key
from cetasks.inputs.track.options import Options
from cetasks.measure.track.kinematics import Kinematics

SURE_CORE = 0.9  # a wrong core moves a whole epoch, so one chance in ten is worth a look
MOSTLY_INWARD = 1 / 3  # of the moving tracks: surveys find a few in a hundred


def about_redshifts(found: list[Group], options: Options) -> list[str]:
    sources = {source_key(group.source): group.source for group in found}
    if None in options.redshifts and len(sources) > 1:
        return [
            f"One redshift is used for {len(sources)} sources. Give each its own, as the "
            f"dictionary {{{found[0].source!r}: {options.redshifts[None]:g}, ...}}, in double "
            "quotes on the command line."
        ]
    lacking = [repr(name) for name in sources.values() if np.isnan(options.redshift(name))]
    return [f"redshift has no entry for {some(lacking)}."] if lacking and options.redshifts else []


def about_jet(jet: Kinematics, group: Group, options: Options) -> list[str]:
    links, found = jet.links, []

    def dates(epochs: np.ndarray) -> str:
        return some([group.dates[epoch] for epoch in np.unique(epochs)])

    idle = ["maxspeed"] * bool(np.isfinite(options.maxspeed)) + ["core"] * (
        options.core == "brightest"
    )
    if idle and OPEN not in group.labels:
        found.append(
            f"Every component has its track already, so {' and '.join(idle)} can change nothing. "
            "Empty the track column to link afresh."
        )
    if len(coreless := np.flatnonzero(np.isnan(links.origins))):
        found.append(
            f"No component passes for the core on {dates(coreless)}, so the motions leave that "
            "out. Put 0 in the track column, or use core='origin'."
        )
    if len(
        doubtful := jet.campaign.epoch[(links.labels == CORE) & (links.probability < SURE_CORE)]
    ):
        found.append(
            f"The core is in doubt on {dates(doubtful)}. Look at the maps, and put 0 in the track "
            "column for the right component."
        )
    if rival := links.rival:
        found.append(
            f"A rival linking fits about as well: it links {rival.share:.0%} of the components "
            f"otherwise, at a usual speed of {rival.speed:.2g} mas/yr against "
            f"{rival.own_speed:.2g}. The epochs may be too sparse for this jet. Set maxspeed, or "
            "fix a few links in the track column."
        )
    elif unsure := [str(t.label) for t in jet.tracks if t.motion and "ambiguous" in t.flags]:
        found.append(
            f"A rival linking fits about as well for {_tracks(unsure)}. Look at link_probability "
            "and the figure, and settle it in the track column."
        )
    moving = [t for t in jet.tracks if t.motion and "insignificant" not in t.flags]
    inward = [str(track.label) for track in moving if "inward" in track.flags]
    if inward and len(inward) >= MOSTLY_INWARD * len(moving):
        found.append(
            f"The motion is inward in {_tracks(inward)}, which is rare in real jets. The core may "
            "be another component, or the epochs too sparse for a fast jet. Look at the figure."
        )
    if not any(track.motion for track in jet.tracks):
        found.append(f"No track has the {options.minepochs} epochs (minepochs) that a speed needs.")
    return [f"{jet.name}: {text}" if jet.name else text for text in found]


def _tracks(labels: list[str]) -> str:
    return f"track{'s' * (len(labels) > 1)} {', '.join(labels)}"
