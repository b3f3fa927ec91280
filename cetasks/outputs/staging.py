"""Outputs that lose nothing: checked first, written aside, and moved into place together."""

from __future__ import annotations

import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from cetasks.casa.session import open_tables
from cetasks.casa.tables import table_type

MOST_LINKS = 8  # followed from one name, which ends a loop of them


@dataclass(frozen=True)
class Output:
    """`table` is the type of CASA table that it is, or None for a file."""

    parameter: str
    name: str
    table: str | None = None
    append: bool = False

    @cached_property
    def path(self) -> Path:
        return resolved(self.name)

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def descriptor(self) -> int | None:
        """The open file that /dev/stdout or its like stands for, wherever that is redirected."""
        name = os.path.abspath(os.path.expanduser(self.name))
        for _ in range(MOST_LINKS):
            if match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
                return int(match[1])
            if not os.path.islink(name):
                break
            name = os.path.abspath(os.path.join(os.path.dirname(name), os.readlink(name)))
        return None

    @property
    def is_stream(self) -> bool:
        """A device, a pipe or an open file: it is written to, never replaced."""
        if self.descriptor is not None:
            return True
        with suppress(OSError):
            mode = os.stat(os.path.expanduser(self.name)).st_mode
            return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
        return False

    def refusal(self, reason: object) -> RuntimeError:
        return RuntimeError(f"{self.parameter}: cannot write {self.name!r}: {reason}")


def resolved(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def overlap(first: Path, second: Path) -> bool:
    """Whether two resolved paths are one thing, or one lies inside the other."""
    if first.is_relative_to(second) or second.is_relative_to(first):
        return True
    # Hard links, and folders that ignore case, have one thing under names that differ.
    pairs = [
        (first, second),
        *((p, second) for p in first.parents),
        *((first, p) for p in second.parents),
    ]
    return any(a.exists() and b.exists() and a.samefile(b) for a, b in pairs)


def check(outputs: Sequence[Output], inputs: Sequence[tuple[str, str]]) -> None:
    """`inputs` are pairs of a parameter and a path."""
    for index, output in enumerate(outputs):
        try:
            if output.is_stream and output.table is None:
                continue
            others = [*inputs, *((other.parameter, other.name) for other in outputs[:index])]
            for parameter, name in others:
                if overlap(output.path, resolved(name)):
                    raise output.refusal(f"that would overwrite {parameter} ({name!r})")
            _check_destination(output)
        except (OSError, ValueError) as error:
            raise output.refusal(error) from None


def _check_destination(output: Output) -> None:
    path = output.path
    if not path.parent.is_dir():
        raise output.refusal(f"there is no folder {str(path.parent)!r}")
    if table_type(str(path.parent)) is not None:
        raise output.refusal("it lies inside a CASA table")
    if path.is_dir() and (output.table is None or table_type(str(path)) != output.table):
        kind = f"a CASA {output.table.lower()}" if output.table else "a file"
        raise output.refusal(f"it is a directory that is not {kind}")
    if (
        output.table
        and path.exists()
        and not path.is_dir()
        and (output.is_stream or path.stat().st_size)
    ):
        raise output.refusal(f"it is a file, not a CASA {output.table.lower()}")
    if path.exists() and not os.access(path, os.W_OK):
        raise output.refusal("it is read-only")
    if output.table and str(path) in open_tables():
        raise output.refusal("it is open in a tool of this session; close that first")


class Staging:
    """On a clean exit every output that was written takes its place; otherwise none does."""

    def __init__(self, outputs: Sequence[Output], inputs: Sequence[tuple[str, str]]) -> None:
        check(outputs, inputs)
        self.outputs = outputs
        self._folders: dict[Output, Path] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Staging:
        with ExitStack() as cleanup:
            for output in self.outputs:
                adds = output.is_stream or (output.append and output.path.exists())
                try:
                    folder = tempfile.mkdtemp(
                        prefix=".cefit-", dir=None if adds else output.path.parent
                    )
                except OSError as error:
                    raise output.refusal(error.strerror) from None
                cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
                self._folders[output] = Path(folder)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        with self._cleanup:
            if kind is None:
                self._commit()

    def aside(self, output: Output) -> Path:
        """Where to write `output` for now."""
        return self._folders[output] / "new"

    def _commit(self) -> None:
        written = [output for output in self.outputs if self.aside(output).exists()]
        with ExitStack() as undo:
            for output in sorted(written, key=lambda output: output.is_stream):
                try:
                    self._place(output, undo)
                except OSError as error:
                    raise output.refusal(error.strerror) from None
            undo.pop_all()

    def _place(self, output: Output, undo: ExitStack) -> None:
        new, path = self.aside(output), output.path
        if output.is_stream or (output.append and path.exists()):
            if not output.is_stream:
                undo.callback(os.truncate, path, path.stat().st_size)
            with _opened_to_add(output) as file:
                file.write(new.read_bytes())
            return
        old = new.with_name("old")
        undo.callback(_restore, path, new, old)
        if path.is_file() and new.is_file():
            shutil.copymode(path, new)
            with suppress(OSError):
                os.link(path, old)  # so that the name is never without a file
        if path.exists() and not old.exists():
            os.rename(path, old)
        os.replace(new, path)


def _opened_to_add(output: Output) -> BinaryIO:
    """An open file is not opened again: that would write from a position of its own."""
    number = output.descriptor
    if number is None:
        return open(os.path.expanduser(output.name), "ab")
    with suppress(KeyError, AttributeError, ValueError):  # no standard stream, or one in memory
        stream = {1: sys.stdout, 2: sys.stderr}[number]
        stream.flush()
        number = stream.fileno()
    return open(number, "wb", closefd=False)


def _restore(path: Path, new: Path, old: Path) -> None:
    if not new.exists():
        os.rename(path, new)
    if old.exists():
        os.replace(old, path)
