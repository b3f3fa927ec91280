"""The warnings of a cube: each is given once, with the channels that it is about."""

from __future__ import annotations

import re
from itertools import groupby

# Words that come and go with the length of a list of peaks or components.
_LISTING = {"a", "and", "component", "components", "e", "lie", "lies", "more", "peak", "peaks"}


def by_channel(said: list[tuple[int, bool, str]], is_cube: bool) -> list[str]:
    """Sentences from rows of a channel, whether its fit failed, and the reason or the warning.

    Texts that differ only in their figures count as one, and the first stands for all.
    """
    groups: dict[object, list[tuple[int, bool, str]]] = {}
    for number, row in enumerate(said):
        words = frozenset(re.findall("[a-z]+", row[2].lower())) - _LISTING
        groups.setdefault(words if is_cube else number, []).append(row)
    found = []
    for rows in groups.values():
        first, failed, text = rows[0]
        channels = sorted({channel for channel, _, _ in rows})
        where = f"channel{'s' * (len(channels) > 1)} {_spans(channels)}"
        if len(channels) == 1:
            text = " ".join(text for _, _, text in rows)
        elif any(other != text for _, _, other in rows):
            where += f" (with the figures of channel {first})"
        if failed:
            found.append(f"No fit in {where}: {text}.")
        else:
            found.append(f"In {where}: {text}" if is_cube else text)
    return found


def _spans(channels: list[int]) -> str:
    """Rising numbers as `chans` writes them: 0~3, 7."""
    runs = ([c for _, c in run] for _, run in groupby(enumerate(channels), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}~{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
