"""cefit's arguments as named fields, after the checks that need no image."""

from __future__ import annotations

import math
import numbers
import os
import re
from dataclasses import astuple, dataclass
from typing import Any

from cetasks.core.image.problem import ClassicSettings, Strategy
from cetasks.core.model.bounds import Range
from cetasks.inputs import limits
from cetasks.inputs.arguments import check_search, check_within, component_counts
from cetasks.inputs.bounds import check_bounds
from cetasks.inputs.image import source

BOUNDED = ("peak", "x", "y", "major", "minor", "pa")
# The classic method's parameters, in the order of ClassicSettings.
CLASSIC = ("nsamples", "niter", "nruns", "elitefrac", "smoothalpha", "smoothq")

Record = dict[str, Any]
Quantity = float | str | Record


@dataclass(frozen=True)
class Request:
    """One call of cefit. The fields are its arguments, with these differences.

    `imagename` may be an image tool or an HDU too. `includepix` and `excludepix` are (low, high) or
    None. `offset` is zero without a zero level. `rms`, `noisefwhm` and `bounds` are as they were
    given, since their units depend on the image. `strategy` gathers the settings of the search.
    `arguments` is the whole call for the record, with `objective` and `errormode` resolved.
    """

    imagename: Any
    box: str
    region: str | Record
    chans: str
    stokes: str
    mask: str
    stretch: bool
    includepix: Range | None
    excludepix: Range | None
    estimates: str
    comptype: str
    bounds: dict[str, Any]
    offset: float
    free_offset: bool
    rms: Quantity
    noisefwhm: Quantity
    noisemap: str
    exportfiles: list[str]
    residual: str
    model: str
    strategy: Strategy
    errormode: str
    arguments: dict[str, Any]

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Request:
        """Check a call's arguments, given by name. Raises RuntimeError for one that is refused."""
        _check_selection(values)
        check_bounds(values["bounds"], BOUNDED, values["comptype"])
        check_search(values)
        if values["dooff"]:
            check_within(values, "offset", -1e38, 1e38)
        counts, automatic = component_counts(values)
        classic = _classic(values)
        errormode = values["errormode"]
        if errormode == "ce" and values["method"] == "hybrid":
            raise RuntimeError("errormode='ce' needs method='classic' or 'ce'")
        if errormode == "auto":
            errormode = "covariance" if counts else "condon"
        objective = values["objective"] or ("lsq" if values["method"] == "hybrid" else "sprod")
        weighted_mean = classic is not None or errormode == "ce"
        search = values["effort"], values["seed"], values["method"], _checkpoint(values)
        strategy = Strategy(counts, automatic, classic, objective, *search, weighted_mean)
        name = source.name_of(values["imagename"])
        resolved = {"imagename": name, "objective": objective, "errormode": errormode}
        return cls(
            imagename=values["imagename"],
            box=values["box"],
            region=values["region"],
            chans=str(values["chans"]).strip(),
            stokes=values["stokes"].strip(),
            mask=values["mask"],
            stretch=values["stretch"],
            includepix=_value_range(values["includepix"]),
            excludepix=_value_range(values["excludepix"]),
            estimates=values["estimates"],
            comptype=values["comptype"],
            bounds=values["bounds"],
            offset=values["offset"] if values["dooff"] else 0.0,
            free_offset=values["dooff"] and not values["fixoffset"],
            rms=values["rms"],
            noisefwhm=values["noisefwhm"],
            noisemap=values["noisemap"],
            exportfiles=values["exportfiles"],
            residual=values["residual"],
            model=values["model"],
            strategy=strategy,
            errormode=errormode,
            arguments=values | resolved,
        )

    def sources(self) -> list[tuple[str, str]]:
        """Every existing path that the call may read, after its parameter's name.

        No output is allowed to overwrite these.
        """
        region = self.region if isinstance(self.region, str) else ""
        found = [("imagename", source.name_of(self.imagename)), ("estimates", self.estimates)]
        found += [("noisemap", self.noisemap)]
        found += [("region", name) for name in (region, region.rpartition(":")[0])]
        found += [("mask", name) for name in _names_in(self.mask)]
        return [(key, name) for key, name in found if os.path.exists(os.path.expanduser(name))]


def _names_in(expression: str) -> list[str]:
    """Every word of a mask's lattice expression (LEL) that might name an image."""
    quoted = re.findall(r'"([^"]+)"|\'([^\']+)\'', expression)
    bare = re.findall(r"(?:\\.|[\w.~$/+-])+", expression)
    names = [expression, *(a or b for a, b in quoted), *(word.replace("\\", "") for word in bare)]
    names += [part for word in bare for part in re.split(r"[/+-]", word)]
    return [name for name in names if not _is_plain_folder(name)]


def _is_plain_folder(name: str) -> bool:
    return os.path.isdir(name) and not os.path.exists(os.path.join(name, "table.dat"))


def _value_range(given: list[float]) -> Range | None:
    """`includepix` or `excludepix` as (low, high), by imfit's rules.

    One value v means -|v| to |v|. [-1], and more than two values, mean no range.
    """
    if len(given) == 1 and given != [-1]:
        return -abs(given[0]), abs(given[0])
    return (min(given), max(given)) if len(given) == 2 else None


def _check_selection(values: dict[str, Any]) -> None:
    region, chans = values["region"], values["chans"]
    if not isinstance(region, str | dict):
        raise RuntimeError(f"region must be a string or a region record, not {region!r}")
    if isinstance(chans, bool) or not isinstance(chans, str | numbers.Integral):
        raise RuntimeError(f"chans must be a string or an integer, not {chans!r}")
    for other in ("box", "chans", "stokes"):
        if region and str(values[other]).strip():
            raise RuntimeError(f"region and {other} cannot both be set: put {other} in the region")
    if _value_range(values["includepix"]) and _value_range(values["excludepix"]):
        raise RuntimeError("includepix and excludepix cannot both be set")
    for name in ("includepix", "excludepix"):
        if any(map(math.isnan, values[name])):
            raise RuntimeError(f"{name} holds NaN")


def _classic(values: dict[str, Any]) -> ClassicSettings | None:
    """The classic method's settings, or None for the others, which must have none set."""
    if values["method"] != "classic":
        for name, default in zip(CLASSIC, astuple(ClassicSettings()), strict=True):
            if values[name] != default:
                raise RuntimeError(f"{name} needs method='classic'")
        return None
    if values["effort"] != Strategy().effort:
        raise RuntimeError("effort needs method='hybrid' or 'ce'; set nsamples and niter instead")
    if values["nsamples"]:
        check_within(values, "nsamples", 4, limits.SAMPLES)
    check_within(values, "niter", 0, limits.ITERATIONS)
    check_within(values, "nruns", 1, limits.RUNS)
    check_within(values, "elitefrac", 0, 1, open_below=True)
    check_within(values, "smoothalpha", 0, 1, open_below=True)
    check_within(values, "smoothq", 0, 1000, open_below=True)
    return ClassicSettings(*(values[name] for name in CLASSIC))


def _checkpoint(values: dict[str, Any]) -> str:
    """The folder in which classic runs are saved, if there is one."""
    folder = os.path.expanduser(values["checkpoint"])
    if folder and values["method"] != "classic":
        raise RuntimeError("checkpoint needs method='classic'")
    if os.path.lexists(folder) and not _is_plain_folder(folder):
        raise RuntimeError(f"checkpoint: {folder!r} is in the way; name a folder, new or old")
    return folder
