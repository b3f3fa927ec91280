"""A table as an IVOA VOTable that says what its columns mean, for TOPCAT and Aladin.

astropy writes the table. This adds each column's content descriptor (UCD), and the coordinate
system (COOSYS) of the positions.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from astropy.table import Table

# CASA's name for a frame, and the attributes of its COOSYS.
SYSTEMS = {
    "J2000": {"system": "eq_FK5", "equinox": "J2000"},
    "ICRS": {"system": "ICRS"},
    "B1950": {"system": "eq_FK4", "equinox": "B1950"},
    "GALACTIC": {"system": "galactic"},
}
# Each column's Unified Content Descriptor, from the IVOA's UCD1+ vocabulary.
UCDS = {
    "file": "meta.id;meta.file",
    "source": "meta.id;src",
    "date": "time.epoch",
    "frequency": "em.freq",
    "stokes": "meta.code;phys.polarization.stokes",
    "component": "meta.id.part",
    "frame": "pos.frame",
    "peak": "phot.flux.density.sb;stat.max",
    **dict.fromkeys(("flux", "point_flux"), "phot.flux.density"),
    "size_limit": "phys.angSize;stat.max",
    "x": "pos.cartesian.x;instr.pixel",
    "y": "pos.cartesian.y;instr.pixel",
    **dict.fromkeys(("major", "minor", "deconv_major", "deconv_minor"), "phys.angSize"),
    **dict.fromkeys(("size", "paper_size"), "phys.angSize"),
    **dict.fromkeys(("pa", "deconv_pa", "eta"), "pos.posAng"),
    **dict.fromkeys(("resolution_limit", "beam_major", "beam_minor"), "pos.angResolution"),
    "beam_pa": "pos.posAng;instr.beam",
    "r": "pos.angDistance",
    "tb": "phys.temperature",
    "flags": "meta.code.qual",
    "noise": "instr.det.noise",
}


def write_votable(table: Table, path: Path) -> None:
    """Write `table` at `path`.

    Rows in different frames get no COOSYS, and only their `frame` column tells them apart.
    """
    from astropy.io.votable import from_table, tree

    frames = set(table["frame"]) if "frame" in table.colnames else set()
    ucds = UCDS | _position_ucds(frames)
    document = from_table(table)
    system = SYSTEMS.get(frames.pop()) if len(frames) == 1 else None
    if system:
        document.resources[0].coordinate_systems.append(tree.CooSys(ID="sky", **system))
    for field in document.get_first_table().fields:
        if ucd := ucds.get(field.name.removesuffix("_err")):
            is_error = field.name.endswith("_err")
            field.ucd = f"stat.error;{ucd.removesuffix(';meta.main')}" if is_error else ucd
        if system and field.name in ("lon", "lat"):
            field.ref = "sky"
    document.to_xml(str(path))


def _position_ucds(frames: set[str]) -> dict[str, str]:
    """The UCDs of `lon` and `lat`, if all rows' frames agree on what those are."""
    if frames == {"GALACTIC"}:
        return {"lon": "pos.galactic.lon;meta.main", "lat": "pos.galactic.lat;meta.main"}
    if frames <= {"J2000", "ICRS"} or frames == {"B1950"}:
        return {"lon": "pos.eq.ra;meta.main", "lat": "pos.eq.dec;meta.main"}
    return {}
