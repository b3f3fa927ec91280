"""What a search reports besides its model: notes, warnings, its scan over N and its history."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from cetasks.core.model.gaussians import Array

# Told how many steps were just done, and how many there are in all.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class ScanRow:
    """Statistics of the residual with `ncomp` components, in the image's unit (`rss` in its
    square).

    `sprod_sixth_root` is the sixth root of the paper's objective, which makes it a brightness. The
    scan chooses the row with the lowest `criterion`. Later steps, such as the limit `maxcomp`, may
    still change the number.
    """

    ncomp: int
    rss: float
    sprod_sixth_root: float
    mean: float
    std: float
    rms: float
    max: float
    criterion: float = 0.0


@dataclass(frozen=True)
class History:
    """The hybrid search's best model after each step."""

    ncomp: Array
    rss: Array


@dataclass(frozen=True)
class ClassicRecord:
    """The paper's equations 10 and 11, and for each run every iteration's best objective."""

    nsamples: int
    niter: int
    npixels: int
    best_run: int
    columns: list[str]
    values: Array
    errors: Array
    runs: list[Array]


@dataclass
class SearchRecord:
    """`held` lists the components that a limit of the search's own has stopped."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scan: list[ScanRow] = field(default_factory=list)
    stop_reason: str = ""
    history: History | None = None
    classic: ClassicRecord | None = None
    held: list[int] = field(default_factory=list)

    def close_scan(
        self, ncomp: int, reason: str, maxcomp: int = 0, shortfall: str = "", islands: int = 1
    ) -> None:
        """Record that a scan over the number of components chose `ncomp`, and why it stopped.

        `reason` is empty if it ran through the range that the user gave. `maxcomp` is that limit,
        if the scan ran into it. `shortfall` then says what the limit left out, and is a warning.
        """
        reached = f"it reached maxcomp={maxcomp}"
        self.stop_reason = reached if maxcomp else reason or "the range asked for is done"
        where = f" on {islands} islands" if islands > 1 else ""
        self.notes.append(
            f"Chose {ncomp} components{where}. The scan stopped because {self.stop_reason}."
        )
        if maxcomp and shortfall:
            self.warnings.append(
                f"The limit maxcomp={maxcomp} was reached: {shortfall}. Raise maxcomp."
            )
