"""The saved state from which a long run continues after an interruption.

A checkpoint is a folder with one .npz file for each run. The file is named by a digest of all that
decides the run. So one folder can serve many maps, channels and settings, and a run never continues
from the state of another.
"""

from __future__ import annotations

import hashlib
import os
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array

SAVE_SECONDS = 10.0  # the most work that is lost; chosen so that saving takes no time to speak of


class Checkpoint:
    """One run's file in `folder`. `identity` lists the arrays and values that decide the run.

    With no folder, nothing is saved.
    """

    def __init__(self, folder: str, identity: list[Any]) -> None:
        parts = [(p.shape, p.tobytes()) if isinstance(p, np.ndarray) else p for p in identity]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
        self._path = Path(folder) / f"run-{digest}.npz" if folder else None
        self._saved_at = time.monotonic()

    def load(self, is_whole: Callable[[dict[str, Array]], bool]) -> dict[str, Array]:
        """What was last saved, by name; nothing for a run that has not begun.

        Raises RuntimeError if the file cannot be read, or if its contents fail `is_whole`.
        """
        if self._path is None:
            return {}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if not self._path.exists():
                return {}
            with self._path.open("rb") as file:
                state = dict(np.load(file))
            if is_whole(state):
                return state
        except OSError as error:
            raise RuntimeError(f"checkpoint: cannot use {str(self._path)!r}: {error}") from None
        except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        raise RuntimeError(
            f"checkpoint: {str(self._path)!r} is damaged; delete it to start that run again"
        )

    @property
    def is_due(self) -> bool:
        """Whether it is time to save."""
        return self._path is not None and time.monotonic() - self._saved_at >= SAVE_SECONDS

    def save(self, state: dict[str, Any]) -> None:
        """Replace the file in one step, so that a kill at any moment leaves a whole one."""
        if self._path is None:
            return
        partial = self._path.with_suffix(f".{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                np.savez(file, **state)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
        except OSError as error:
            raise RuntimeError(f"checkpoint: cannot write {str(self._path)!r}: {error}") from None
        finally:
            partial.unlink(missing_ok=True)
        self._saved_at = time.monotonic()
