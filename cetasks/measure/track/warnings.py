"""What cetrack cannot be sure of in one jet: the cause, the place and what to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.jumps import core_jumps, passed_over
from cetasks.measure.track.kinematics import Kinematics, Track
from cetasks.measure.warnings import short_list

SURE_CORE = 0.9  # a convention: a wrong core moves a whole epoch, so one chance in ten matters
MOSTLY_INWARD = 1 / 3  # of the moving tracks; chosen well above the few in a hundred of surveys
PASSED_OVER = 0.25  # of the epochs; few of MOJAVE's jets have as many
ASTRAY = np.cos(np.radians(45))  # of the angle between a motion and the line from the core; chosen


def find_warnings(
    jet: Kinematics, dates: Sequence[str], fewest: int, no_cores: str, chosen: Array
) -> list[str]:
    """`dates` name the epochs, and `fewest` is the number of them that a speed needs.

    `no_cores` is the warning that the table has no rows for the core, if it has none. The doubts
    about the linking then have that one cause, and are left out. `chosen` says in which epochs the
    core is cetrack's choice and not the user's.
    """
    found = []
    if not any(track.motion for track in jet.tracks) and (len(dates) < fewest or not no_cores):
        found.append(f"No track has the {fewest} epochs (minepochs) that a speed needs.")
    if no_cores:
        return [*found, no_cores]
    return [
        *found,
        *about_cores(jet, dates, chosen),
        *_about_rivals(jet),
        *_about_motions(jet, chosen),
    ]


def about_cores(jet: Kinematics, dates: Sequence[str], chosen: Array) -> list[str]:
    """Those of `find_warnings` that need only the cores."""

    def named(epochs: Array) -> str:
        return short_list([dates[epoch] for epoch in np.unique(epochs)], 4, "; ")

    links, found = jet.links, []
    advice = (
        "Look at the maps, and put 0 in the track column for the right component. If the positions "
        "count from the true core, set core='origin'."
    )
    if len(coreless := np.flatnonzero(np.isnan(links.origins))):
        found.append(
            f"No component passes for the core on {named(coreless)}, so the motions leave that "
            "out. Put 0 in the track column, or use core='origin'."
        )
    # In an epoch with nothing else, a wrong core does no harm.
    doubtful = (links.core_probability(jet.campaign) < SURE_CORE) & (
        np.bincount(jet.campaign.epoch) > 1
    )
    if doubtful.any():
        found.append(f"The core is in doubt on {named(np.flatnonzero(doubtful))}. {advice}")
    away, other = (test(jet.campaign, links.origins) & chosen for test in (core_jumps, passed_over))
    if away.any():
        found.append(
            f"The core leaves its place in the table's frame on {named(np.flatnonzero(away))}, as "
            f"it would if a knot or a field source were taken for a core that faded. {advice}"
        )
    elif other.sum() > max(1, PASSED_OVER * len(dates)):
        found.append(
            f"The component at the origin is not the one taken for the core on "
            f"{named(np.flatnonzero(other))}. {advice}"
        )
    return found


def _about_rivals(jet: Kinematics) -> list[str]:
    if rival := jet.links.rival:
        return [
            f"A rival linking fits about as well, at a usual speed of {rival.speed:.2g} mas/yr "
            f"against {rival.own_speed:.2g}. The epochs may be too sparse for this jet. Set "
            "maxspeed, or fix a few links in the track column."
        ]
    if unsure := [track for track in jet.tracks if track.motion and "ambiguous" in track.flags]:
        return [
            f"A rival linking fits about as well for {_named(unsure)}. Look at link_probability "
            "and the figure, and settle it in the track column."
        ]
    return []


def _about_motions(jet: Kinematics, chosen: Array) -> list[str]:
    moving = [track for track in jet.tracks if track.motion and "insignificant" not in track.flags]
    inward = [track for track in moving if "inward" in track.flags]
    if not inward or len(inward) < MOSTLY_INWARD * len(moving):
        turns = [t.values["direction"].value - t.values["eta"].value for t in moving]
        return [
            f"No knot moves away from the core: {_named(moving)} cross the line to it. The core "
            "may be another component, or absent. Look at the figure."
        ] * bool(chosen.any() and len(moving) > 1 and np.cos(np.radians(turns)).max() < ASTRAY)
    return [
        f"The motion is inward in {_named(inward)}, which is rare in real jets. The core may be "
        "another component, or the epochs too sparse for a fast jet. Look at the figure."
    ]


def _named(tracks: list[Track]) -> str:
    return f"track{'s' * (len(tracks) > 1)} {', '.join(track.title for track in tracks)}"
