"""The record from which an interrupted batch resumes: a line of JSON for each finished map."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cetasks import __version__

HEADING = json.dumps({"format": "cefit journal", "version": 1}).encode()


class Entry(NamedTuple):
    """`outputs` has the digest of each of the map's files, as the fit left them."""

    outcome: dict[str, Any]
    outputs: dict[str, str]


class Journal:
    """The finished fits of a batch by their fingerprints, read from `path` and added to it.

    Without a path nothing is stored. A line that a kill or a full disk cut short is skipped.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.finished: dict[str, Entry] = {}
        if path is None:
            return
        try:
            text = path.read_bytes() if path.exists() else b""
        except OSError as error:
            raise RuntimeError(f"table: cannot read {str(path)!r}: {error.strerror}") from None
        if HEADING.startswith(text.rstrip(b"\0")):  # a crash leaves zeros for what was not written
            self._write(HEADING + b"\n", "wb")
            return
        heading, *lines = text.splitlines()
        if heading != HEADING:
            raise RuntimeError(f"table: {str(path)!r} is in the way, and is not a cefit journal")
        self._write(b"" if text.endswith(b"\n") else b"\n", "ab")
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # a line cut short
                entry = json.loads(line)
                self.finished[entry["key"]] = Entry(entry["outcome"], entry.get("outputs", {}))

    def add(self, key: str, outcome: dict[str, Any], outputs: dict[str, str]) -> None:
        """Store a finished fit: its fingerprint, its rows and warnings, and its files' digests."""
        line = json.dumps({"key": key, "outcome": outcome, "outputs": outputs})
        self._write(line.encode() + b"\n", "ab")

    def _write(self, text: bytes, mode: str) -> None:
        if self._path is None:
            return
        try:
            with open(self._path, mode) as file:
                file.write(text)
        except OSError as error:
            name = str(self._path)
            raise RuntimeError(f"table: cannot write {name!r}: {error.strerror}") from None


def fingerprint(arguments: dict[str, Any], inputs: Iterable[Path]) -> str:
    """Changes with the program's version, the arguments, or a byte of any input."""
    described = json.dumps([__version__, arguments], sort_keys=True, default=_exactly)
    digest = hashlib.sha256(described.encode())
    for root in inputs:
        digest.update(bytes(root))
        for chunk in _contents(root):
            digest.update(chunk)
    return digest.hexdigest()


def digest_of(path: Path) -> str:
    """The SHA-256 of the contents of a file or a CASA table, which does not depend on its name."""
    digest = hashlib.sha256()
    for chunk in _contents(path):
        digest.update(chunk)
    return digest.hexdigest()


def _contents(root: Path) -> Iterator[bytes]:
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if path.is_file() and path.name != "table.lock":  # reading a table changes its lock
            with suppress(OSError), open(path, "rb") as file:
                while chunk := file.read(1 << 22):
                    yield chunk


def _exactly(value: Any) -> Any:
    return str(value) if hasattr(value, "unit") or not hasattr(value, "tolist") else value.tolist()
