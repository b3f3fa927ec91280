"""From the arguments `box`, `region`, `chans` and `stokes` to a region of the image.

They mean what they do in imfit, because anything beyond a plain box and range of channels is handed
to the casatools region manager that imfit uses.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from cetasks.casa.session import blaming
from cetasks.casa.tables import table_type
from cetasks.inputs import limits, textfile
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Record, Request


class Region:
    """The selected region. Raises RuntimeError, naming the arguments, if they select nothing valid.

    `spans` is its bounding box: a range of pixels for each axis in the order on disk. `record` is
    the casatools region, or None if it fills that box.
    """

    def __init__(self, image: Image, request: Request) -> None:
        self._image, self._request = image, request
        self._manager = image.session.tool("regionmanager")
        self.warnings: list[str] = []
        self.record: Record | None = None
        chans, stokes = request.chans, self._one_hand(request.stokes)
        if image.spectral_axis is None and chans not in ("", "0"):
            self.warnings.append(f"The image has no spectral axis, so chans={chans} is ignored.")
        if image.stokes_axis is None and stokes.upper() not in ("", "I"):
            self.warnings.append(f"The image has no Stokes axis, so stokes={stokes} is ignored.")
        given = {"box": request.box, "region": request.region, "chans": chans, "stokes": stokes}
        shown = [n if isinstance(v, dict) else f"{n}={v!r}" for n, v in given.items() if v != ""]
        if image.stokes_axis is not None and stokes and stokes not in image.stokes:
            shown[-1] += f" (the image has {', '.join(image.stokes)})"
        with blaming(", ".join(shown) or "imagename"):
            self.spans = self._simple_spans(chans, stokes) or self._ask_casa(chans, stokes)
        self._check_other_axes()

    def _one_hand(self, stokes: str) -> str:
        """Given both parallel hands, as in 'RRLL', imfit fits the later plane alone. So do we."""
        hands = set(re.findall(r"RR|LL|XX|YY|[^,; ]", stokes.upper()))
        if len(hands) < 2 or not hands <= {"RR", "LL", "XX", "YY"} & set(self._image.stokes):
            return stokes
        last = max(hands, key=self._image.stokes.index)
        self.warnings.append(
            f"stokes={stokes!r} names {len(hands)} planes. As in imfit, only the image's last, "
            f"{last}, is fitted. For total intensity, average them first, as with imcollapse."
        )
        return last

    def block(self, corners: list[list[int]], channels: range, stokes: str) -> Record:
        """The region's record, cut to `channels` where casatools can do that.

        `corners` are the blc and trc of those channels, and `stokes` is the polarisation's name.
        """
        if self.record is None:
            return self._manager.box(*corners)
        axis = self._image.spectral_axis
        if axis is None or channels == self.spans[axis] or not self.record["name"].startswith("WC"):
            return self.record
        block = self._from_text("", f"{channels[0]}~{channels[-1]}", stokes)
        return self._manager.intersection({"region": self.record, "block": block})

    def _simple_spans(self, chans: str, stokes: str) -> list[range] | None:
        """The spans of a plain box, range of channels and polarisation; None for anything else.

        This common case avoids casatools, which leaks memory for each record that it is given.
        """
        image = self._image
        box = re.fullmatch("(?:" + ",".join([" *([0-9]{1,9}) *"] * 4) + ")?", self._request.box)
        channels = re.fullmatch("(?:([0-9]{1,9})(?:~([0-9]{1,9}))?)?", chans)
        if self._request.region or not box or not channels or stokes not in ("", *image.stokes):
            return None
        spans = [range(side) for side in image.shape]
        for axis, low, high in zip(image.sky.axes, box.group(1, 2), box.group(3, 4), strict=True):
            spans[axis] = range(int(low), int(high) + 1) if low else spans[axis]
        if chans and image.spectral_axis is not None:
            spans[image.spectral_axis] = range(int(channels[1]), int(channels[2] or chans) + 1)
        if image.stokes_axis is not None:
            first = image.stokes.index(stokes) if stokes else 0
            spans[image.stokes_axis] = range(first, first + 1)
        fits = all(
            span and span.stop <= side for span, side in zip(spans, image.shape, strict=True)
        )
        return spans if fits else None

    def _ask_casa(self, chans: str, stokes: str) -> list[range]:
        """The spans of any region, by the region manager. It also sets `record`."""
        image, region = self._image, self._request.region or ""
        if isinstance(region, str) and region in self._saved_names(region):
            region = self._manager.fromtabletorecord(image.readable, region, False)
        if isinstance(region, str):
            if os.path.isfile(path := os.path.abspath(os.path.expanduser(region))):
                region = self._plain_copy(path) or image.session.readable(path)
            if image.spectral_axis is not None and {",", ";"} & set(chans) and "range" not in chans:
                self._manager.setcoordinates(image.record)
                channels = np.unique(self._manager.selectedchannels(chans, image.shape))
                if np.ptp(channels) >= len(channels):
                    raise RuntimeError("the channels must form one unbroken range")
            region = self._from_text(self._request.box, chans, stokes, region)
        box = image.tool.boundingbox(region=region)
        if np.any(region.get("inc", 1) != np.ones(1)):
            raise RuntimeError("a box that skips pixels (inc) cannot be fitted")
        self.record = None if region.get("name") in ("LCSlicer", "LCBox", "WCBox") else region
        return [range(low, high + 1) for low, high in zip(box["blc"], box["trc"], strict=True)]

    def _plain_copy(self, path: str) -> str:
        """The path of a copy of a CRTF file in UTF-8, which casacore needs; "" for other files."""
        try:
            text = textfile.plain(textfile.read_text(path, limits.REGION_BYTES)).lstrip()
        except (OSError, ValueError):
            return ""  # a binary region file, or one whose fault casatools will name
        if re.match(r"# Region file format: DS9", text):
            raise RuntimeError("it is a DS9 region file; save the region as CRTF")
        if not text.startswith("#CRTF"):
            return ""
        copy = self._image.session.scratch("region.crtf")
        Path(copy).write_text(text, encoding="utf-8")
        return copy

    def _saved_names(self, wanted: str) -> list[str]:
        """The regions that are kept in the image's own table."""
        name = self._image.readable
        return list(self._manager.namesintable(name)) if wanted and table_type(name) else []

    def _from_text(self, box: str, chans: str, stokes: str, region: str = "") -> Record:
        image = self._image
        chans = "" if image.spectral_axis is None else chans
        stokes = "" if image.stokes_axis is None else stokes
        return self._manager.frombcs(image.record, image.shape, box, chans, stokes, "f", region)

    def _check_other_axes(self) -> None:
        """Only the sky and spectral axes may have more than one pixel selected."""
        image = self._image
        for axis, span in enumerate(self.spans):
            if len(span) == 1 or axis in (*image.sky.axes, image.spectral_axis):
                continue
            if axis != image.stokes_axis:
                raise RuntimeError(
                    f"imagename: axis {axis} ({image.coordinates.names()[axis]}) is neither sky, "
                    f"spectral nor Stokes; choose one of its {len(span)} planes with a region"
                )
            if self._request.stokes:
                raise RuntimeError(
                    f"stokes={self._request.stokes!r}: these are different quantities; choose one"
                )
            first = image.stokes[span.start]
            self.warnings.append(f"The region spans several Stokes planes; {first} is fitted.")
