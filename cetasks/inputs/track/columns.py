"""Which column of a table of components holds which quantity, judged by its heading.

A quantity's role is cetrack's own name for it. Headings are compared as `headings.Heading.key`:
in lower case, without punctuation or unit.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from cetasks.inputs.table.headings import Heading, spelled

# For each role, the names that it goes by: the first that a table has is taken.
NAMES = {
    "date": "date dateobs obsdate observationdate mjd jd decimalyear year epoch time",
    "flux": "flux fluxdensity totalflux integratedflux s i",
    "r": "r radius distance dist separation sep",
    "eta": "eta theta positionangle posangle pa angle",
    "east": "east deltara dra relra raoffset dx x",
    "north": "north deltadec ddec reldec decoffset dy y",
    "size": "size fwhm diameter major maj majoraxis",
    "track": "track",
    "source": "source sourcename object target",
    "frequency": "frequency freq nu",
    "band": "band",
    "stokes": "stokes",
    "file": "file",
    "channel": "channel",
    "flux_unit": "fluxunit",
}
# Patterns for the rarer names in papers, tried in turn for a role that has none of NAMES. A column
# takes one role only, so d is the distance if there is no r, and otherwise the diameter.
RARER_NAMES = {
    "date": r"(obs|observing|observation)(epoch|date|time)|epoch(obs|date)|(obs|epoch)m?jd"
    r"|(m?jd|dateof)obs(ervation)?|t|yr",
    "flux": r"(s|f|flux|fluxdensity)(nu|tot(al)?|int|comp|\d+[gm]?(hz)?)"
    r"|(tot(al)?|int(egrated)?|comp(onent)?)flux(density)?|fluxdens|f",
    "r": r"(core|radial|angular)(dist(ance)?|sep(aration)?)"
    r"|(dist(ance)?|sep(aration)?)(from|to)?core|rad|rho|rcore d",
    "eta": r"phi|psi",
    "east": r"deltaalpha(cosdelta)?|deltax|relativera|offsetra|xoffset",
    "north": r"deltadelta|deltay|relativedec|offsetdec|yoffset|dde",
    "size": r"(ang(ular)?|fwhm|comp(onent)?)size|sizefwhm|majaxis|diam"
    r"|(theta|a|fwhm)(maj(or)?|fwhm)|maj(or)?(axis)?fwhm a d",
    "source": r"objectname|targetname|src|(iau|b1950|j2000)name|b1950|quasar|blazar|agn",
}
UNITS = {
    **dict.fromkeys(("r", "r_err", "size", "size_err", "east", "north"), "mas"),
    **dict.fromkeys(("east_err", "north_err"), "mas"),
    **dict.fromkeys(("eta", "eta_err"), "deg"),
    **dict.fromkeys(("flux", "flux_err"), "Jy"),
    "frequency": "Hz",
}
# A band's highest frequency over its lowest. It holds 22 to 24 GHz together (1.09), and keeps 12
# and 15 GHz apart (1.25).
BAND_WIDTH = 1.15
_ERROR_NAMES = ("{}err", "{}error", "e{}", "err{}", "sigma{}", "{}sigma", "{}unc")
_CLOCKS = r"(obs|mid|start|utc?)?(time|utc?)(obs|mid|utc?)? (|utc?|h.*m.*)"  # a key and its unit
_SHAPE_NAMES = {"minor", "min", "ratio", "axialratio", "minoraxis", "minaxis", "axisratio", "ba"}
# What these names mean when their unit is one of small angles.
_AS_LENGTHS = {"theta": "fwhm", "phi": "fwhm", "ra": "dra", "dec": "ddec", "de": "ddec"}


def roles(headings: Sequence[Heading]) -> dict[str, int]:
    """The index of the column for each role that the table has.

    Raises ValueError if two columns have an equal claim to one role.
    """
    keys, claims = _keys(headings), _claims(headings)
    for role in ("east", "north") if {"r", "eta"} <= set(claims) else ("r", "eta"):
        claims.pop(role, None)
    for role in [role for role in claims if f"{role}_err" in UNITS]:
        forms = [form.format(headings[claims[role][0]].key) for form in _ERROR_NAMES]
        if found := _first_matches(keys, forms):
            claims[f"{role}_err"] = found
    for role, indices in claims.items():
        if len(indices) > 1:
            twins = " and ".join(f"{index + 1} ({keys[index]!r})" for index in indices)
            raise ValueError(f"the columns {twins} could each be the {role}; rename all but one")
    return {role: indices[0] for role, indices in claims.items()}


def missing(headings: Sequence[Heading]) -> list[str]:
    """The roles that cetrack needs and these headings lack."""
    has = set(_claims(headings))
    has |= {"r", "eta"} if {"east", "north"} <= has else set()
    return [role for role in ("date", "flux", "r", "eta", "size") if role not in has]


def passed_over(headings: Sequence[Heading]) -> list[tuple[str, int, int]]:
    """Each role, its column and another that might be meant. A role's own name leaves no doubt."""
    keys, found = _keys(headings), roles(headings)
    axes = {"major", "maj", "majoraxis"} if has_ellipses(headings) else set()
    return [
        (role, index, other)
        for role, index in found.items()
        if role in UNITS and role in NAMES and keys[index] != role
        for other, key in enumerate(keys)
        if key != keys[index] and key in NAMES[role].split() and key not in axes
    ]


def has_ellipses(headings: Sequence[Heading]) -> bool:
    """Whether there is a column for a minor axis or an axial ratio."""
    return any(key in _SHAPE_NAMES for key, _ in headings)


def hour_columns(names: Iterable[str], headings: Sequence[Heading]) -> list[str]:
    """The columns that may have the hour which a date lacks: MJD or JD first, then clock times."""
    keys = [f"{key} {unit.lower()}" for key, unit in headings]
    forms = r"(obs|mid|mean|epoch)?[mhb]?jd(obs|mid|utc|\d*) .*|(time|epoch|date|t) m?jd.*", _CLOCKS
    pairs = list(zip(names, keys, strict=True))
    return [name for form in forms for name, key in pairs if re.fullmatch(form, key)]


def date_parts(headings: Sequence[Heading]) -> dict[str, int]:
    """The columns of a date that is split, by "year", "month", "day" and "doy" (day of the year).

    They share a prefix, as do Obs.Y, Obs.M and Obs.D in the AAS journals. It is empty if there is
    no such date.
    """
    keys = [key for key, _ in headings]
    endings = {"month": "month|mon|mo|mm?", "day": "day|dd?", "doy": "doy|dayofyear"}
    for index, key in enumerate(keys):
        if year := re.fullmatch(r"(.*?)(year|yr|yyyy|y)", key):
            found = {
                part: matches[0]
                for part, ending in endings.items()
                if (matches := _first_matches(keys, [f"{year[1]}({ending})"]))
            }
            if "month" in found and ("day" in found or year[2] != "y"):
                return {"year": index} | {p: i for p, i in found.items() if p != "doy"}
            if found.get("doy") is not None:
                return {"year": index, "doy": found["doy"]}
    return {}


def _claims(headings: Sequence[Heading]) -> dict[str, list[int]]:
    """For each role, the columns that have the best name for it."""
    keys = _keys(headings)
    claims = {role: _first_matches(keys, names.split()) for role, names in NAMES.items()}
    is_cartesian = bool(claims["east"] and claims["north"])
    for role, patterns in RARER_NAMES.items():
        if not claims[role] and not (is_cartesian and role in ("r", "eta")):
            taken = {index for indices in claims.values() for index in indices}
            free = ["" if index in taken else key for index, key in enumerate(keys)]
            claims[role] = _first_matches(free, patterns.split())
    return {role: indices for role, indices in claims.items() if indices}


def _first_matches(keys: list[str], patterns: Sequence[str]) -> list[int]:
    matches = ([i for i, key in enumerate(keys) if re.fullmatch(form, key)] for form in patterns)
    return next(filter(None, matches), [])


def _keys(headings: Sequence[Heading]) -> list[str]:
    """The headings' keys, corrected for what their units and their neighbours say."""
    keys = [
        _AS_LENGTHS.get(key, key) if spelled(unit) in ("mas", "uas", "arcsec") else key
        for key, unit in headings
    ]
    keys = [re.sub(r"^(m?jd)\d{5,}$", r"\1", key) for key in keys]  # with an offset: JD-2450000
    for part, index in date_parts(headings).items():
        keys[index] = "year" if part == "year" else ""
    shaping = _ellipse_angles(keys)
    return ["" if index in shaping else key for index, key in enumerate(keys)]


def _ellipse_angles(keys: list[str]) -> list[int]:
    """The columns whose angle is that of a component's major axis, and not of its position.

    The question arises in a table of ellipses, and for a heading that comes twice. The position's
    angle is then the one that stands by the distance, and the ellipse's stands by the sizes.
    """
    angles = [i for i, key in enumerate(keys) if key in (*NAMES["eta"].split()[1:], "phi", "psi")]
    by_sizes = [index for index in angles if not _stands_by_distance(keys, index)]
    has_shapes = not _SHAPE_NAMES.isdisjoint(keys)
    return [
        index
        for index in by_sizes
        if keys.count(keys[index]) > 1
        or (has_shapes and (by_sizes != angles or keys[index] in ("pa", "phi", "psi")))
    ]


def _stands_by_distance(keys: list[str], index: int) -> bool:
    """Whether the nearest length before a column, or else after it, is the distance."""
    distances = NAMES["r"] if set(keys) & set(NAMES["r"].split()) else RARER_NAMES["r"]
    sizes = f"{NAMES['size']} {RARER_NAMES['size']}"
    for key in [*keys[:index][::-1], *keys[index + 1 :]]:
        if re.fullmatch(distances.replace(" ", "|"), key):
            return True
        if key in _SHAPE_NAMES or re.fullmatch(sizes.replace(" ", "|"), key):
            break
    return False
