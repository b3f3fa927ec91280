"""Wording that the warnings of every task share.

A warning names the cause, the place and what to try. Each room has a `warnings.py` in one form: a
public `find_warnings` that returns a list of sentences, and a private function for each cause.
"""

from __future__ import annotations

from collections.abc import Sequence

from cetasks.measure.result import Component

MOST_LISTED = 3  # items in one sentence; a convention, to keep a warning readable


def short_list(items: Sequence[str], most: int = MOST_LISTED, separator: str = ", ") -> str:
    """Join the first `most` items and count the rest, as in "a, b, c and 2 more"."""
    rest = len(items) - most
    return separator.join(items[:most]) + (f" and {rest} more" if rest > 0 else "")


def flagged(components: Sequence[Component], flag: str) -> list[int]:
    """The indices of the components that carry `flag`."""
    return [index for index, component in enumerate(components) if flag in component.flags]


def on_bound_warnings(components: Sequence[Component]) -> list[str]:
    """A warning if any component ended at a limit of its parameters, and otherwise none."""
    indices = flagged(components, "on_bound")
    if not indices:
        return []
    return [f"Components {indices} ended on a bound, where errors are only a guide."]
