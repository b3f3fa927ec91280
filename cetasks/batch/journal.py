"""The record from which an interrupted batch resumes: a line of JSON for each finished map."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cetasks import __version__

HEADING = {"format": "cefit journal", "version": 1}


class Journal:
    """Without a path it remembers nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.finished: dict[str, Any] = {}
        if path is None:
            return
        try:
            lines = path.read_bytes().splitlines() if path.exists() else []
            if lines and lines[0] != json.dumps(HEADING).encode():
                raise RuntimeError(
                    f"table: {str(path)!r} is in the way, and is not a cefit journal"
                )
            with open(path, "a") as file:
                file.write("\n" if lines else json.dumps(HEADING) + "\n")
        except OSError as error:
            raise RuntimeError(f"table: cannot write {str(path)!r}: {error.strerror}") from None
        for line in lines[1:]:
            with suppress(ValueError, KeyError, TypeError):  # a line cut short by a kill
                entry = json.loads(line)
                self.finished[entry["key"]] = entry["outcome"]

    def add(self, key: str, outcome: Any) -> None:
        if self._path is not None:
            with open(self._path, "a") as file:
                file.write(json.dumps({"key": key, "outcome": outcome}) + "\n")


def fingerprint(arguments: dict[str, Any], inputs: Iterable[Path]) -> str:
    """Changes with the program's version, the arguments, or a byte of any input."""
    described = json.dumps([__version__, arguments], sort_keys=True, default=_exactly)
    digest = hashlib.sha256(described.encode())
    for root in inputs:
        digest.update(bytes(root))
        for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
            if path.is_file() and path.name != "table.lock":  # reading a table changes its lock
                with suppress(OSError), open(path, "rb") as file:
                    while chunk := file.read(1 << 22):
                        digest.update(chunk)
    return digest.hexdigest()


def _exactly(value: Any) -> Any:
    return str(value) if hasattr(value, "unit") or not hasattr(value, "tolist") else value.tolist()
