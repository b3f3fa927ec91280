"""The centres and labels of the regions in a CRTF or DS9 file.

A region is drawn around a source, so its size is not taken for the source's shape.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ASTROPY_FRAMES
from cetasks.inputs.flux import positions
from cetasks.inputs.textfile import plain

_CENTRED = "symbol|point|circle|ellipse|annulus|centerbox|rotbox|box"
_REGION = re.compile(rf"(?i)(?:ann +|\+ *|\w+ +(?=point))?({_CENTRED})\b *[(\[ ]+(.*)")
_DS9_FRAMES = {name: frame for frame, name in ASTROPY_FRAMES.items()}
_DS9_FRAMES |= {"j2000": "J2000", "b1950": "B1950", "image": "pixels", "physical": "pixels"}
_LABEL = re.compile(r"""\b(?:label|text) *= *(?:\{(.*?)\}|"(.*?)"|'(.*?)'|([^,\s]+))""")


def is_region_file(text: str) -> bool:
    """Whether the text has a region file's heading, or a line that only a region file has."""
    region = rf"(?:\w+; *)?(?:ann +)?(?:{_CENTRED}) *[(\[]+ *[-+]?\d"
    return bool(re.search(rf"(?im)^\s*(#CRTF|# Region file format|{region})", text[:10_000]))


def read_regions(
    text: str, first_frame: str, of_pixels: Callable[[Array], Array]
) -> tuple[list[str], Array, list[str], list[str]]:
    """The regions' labels, directions (n, 2) in radians and frames, and warnings.

    A region with no frame is in `first_frame`, that of the first image, whose pixels `of_pixels`
    turns into directions. Raises ValueError for a line that gives no place.
    """
    labels, directions, frames, warnings, default = [], [], [], [], ""
    for number, line in enumerate(text.split("\n"), 1):
        label = "".join(filter(None, found.groups())) if (found := _LABEL.search(line)) else ""
        bare = _LABEL.sub("", plain(line)).partition("#")[0]
        for command in filter(None, map(str.strip, bare.split(";"))):
            named = re.search(r"(?i)\bcoord *= *(\w+)", command)
            frame = named[1].upper() if named else default
            if command.lower() in _DS9_FRAMES or command.lower().startswith("global"):
                default = _DS9_FRAMES.get(command.lower(), frame)
            elif match := _REGION.match(command):
                try:
                    centre, in_pixels = _centre(match[1].lower(), match[2], "[" in command, frame)
                except ValueError as error:
                    raise ValueError(f"line {number}: {error}") from None
                if in_pixels:
                    warnings = ["Regions in pixels are placed by the first image."]
                labels.append(label)
                directions.append(of_pixels(centre[None])[0] if in_pixels else centre)
                frames.append(first_frame if in_pixels else frame or first_frame)
            else:
                raise ValueError(
                    f"line {number}: {command[:30]!r} is no point, circle, ellipse or box, and no "
                    "frame that is known"
                )
    return labels, np.reshape(directions, (-1, 2)), frames, warnings


def _centre(kind: str, text: str, is_crtf: bool, frame: str) -> tuple[Array, bool]:
    """A region's centre, in pixels from zero or in radians, and whether it is in pixels."""
    count = 4 if is_crtf and kind == "box" else 2  # CRTF's box has two corners
    words = re.findall(r"[^\s,()\[\]]+", re.sub(r"(?<=[\d.]) +(?=deg|rad|pix)", "", text))[:count]
    if len(words) < count:
        raise ValueError("the region lacks its place")
    if words[0].endswith("pix") or (not is_crtf and frame in ("", "pixels")):
        pixels = [float(word.removesuffix("pix")) - (not is_crtf) for word in words]
        return np.reshape(pixels, (-1, 2)).mean(axis=0), True
    lon, lat = (
        positions.degrees(np.array(words[axis::2]), "", not axis and frame != "GALACTIC", {"."})
        for axis in (0, 1)
    )
    return np.array([np.unwrap(np.radians(lon)).mean(), math.radians(lat.mean())]), False
