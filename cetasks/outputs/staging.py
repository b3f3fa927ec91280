"""Writing a call's files so that a failure loses nothing.

Every destination is checked before the fit starts. Each output is then written in a hidden
temporary folder beside its destination, and all are renamed into place together at the end. If one
rename fails, the earlier ones are undone, so the old files remain.
"""

from __future__ import annotations

import errno
import os
import re
import shutil
import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from cetasks.casa.session import open_tables
from cetasks.casa.tables import table_type

MOST_LINKS = 8  # symbolic links followed from one name; any small number ends a loop of links
EMPTY_TABLE_BYTES = 1 << 19  # a generous allowance for the fixed files of a CASA table


@dataclass(frozen=True)
class Output:
    """One file or CASA table that a call was asked to write.

    `parameter` is the task's parameter that asked, and `name` the path as the user typed it.
    `table` is the type of CASA table ("Image", "Component List"), or None for a plain file. With
    `append`, text is added to an existing file.
    """

    parameter: str
    name: str
    table: str | None = None
    append: bool = False

    @cached_property
    def path(self) -> Path:
        """The absolute destination, with links followed."""
        return resolved(self.name)

    @property
    def suffix(self) -> str:
        """The name's ending in lower case, with its dot."""
        return Path(self.name).suffix.lower()

    @property
    def descriptor(self) -> int | None:
        """The number of the open file that a name like /dev/stdout stands for, or else None."""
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
        """Whether it is a device, a pipe or an open file: written to, and never replaced."""
        if self.descriptor is not None:
            return True
        with suppress(OSError):
            mode = os.stat(os.path.expanduser(self.name)).st_mode
            return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
        return False

    def refusal(self, reason: object) -> RuntimeError:
        """The error to raise when this output cannot be written, naming its parameter."""
        return RuntimeError(f"{self.parameter}: cannot write {self.name!r}: {reason}")


def resolved(name: str) -> Path:
    """The absolute path of a user's file name, with ~ expanded and links followed."""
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
    """Raise RuntimeError if an output cannot be written, or would overwrite an input or output.

    `inputs` are the call's input files, as pairs of a parameter's name and a path.
    """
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
    """A context in which outputs are written at temporary paths (see `aside`).

    Creating it runs `check`. On a clean exit every output that was written is moved to its
    destination; after an exception none is.
    """

    def __init__(self, outputs: Sequence[Output], inputs: Sequence[tuple[str, str]]) -> None:
        check(outputs, inputs)
        self.outputs, self._inputs = outputs, inputs
        self._folders: dict[Output, Path] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Staging:
        with ExitStack() as cleanup:
            self._make_folders(self.outputs, cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def add(self, outputs: Sequence[Output]) -> None:
        """Check and stage further outputs, whose names were not known at the start."""
        check(outputs, [*self._inputs, *((o.parameter, o.name) for o in self.outputs)])
        self.outputs = [*self.outputs, *outputs]
        self._make_folders(outputs, self._cleanup)

    def _make_folders(self, outputs: Sequence[Output], cleanup: ExitStack) -> None:
        # These would end the process with the folders in place. Under nohup, one is ignored.
        for number in (signal.SIGHUP, signal.SIGTERM) if outputs else ():
            is_ours = threading.current_thread() is threading.main_thread()
            if is_ours and signal.getsignal(number) == signal.SIG_DFL:
                cleanup.callback(signal.signal, number, signal.signal(number, _unwind))
        for output in outputs:
            adds = output.is_stream or (output.append and output.path.exists())
            try:
                folder = tempfile.mkdtemp(
                    prefix=".cefit-", dir=None if adds else output.path.parent
                )
            except OSError as error:
                raise output.refusal(error.strerror) from None
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            self._folders[output] = Path(folder)

    def __exit__(self, kind: Any, *_: Any) -> None:
        with self._cleanup:
            if kind is None:
                self._commit()

    def aside(self, output: Output) -> Path:
        """The temporary path at which to write `output`."""
        return self._folders[output] / "new"

    def _commit(self) -> None:
        """Move all that was written into place. Streams go last, since they cannot be undone."""
        written = [output for output in self.outputs if self.aside(output).exists()]
        with ExitStack() as undo:
            for output in sorted(written, key=lambda output: output.is_stream):
                try:
                    self._place(output, undo)
                except OSError as error:
                    raise output.refusal(error.strerror) from None
            undo.pop_all()

    def _place(self, output: Output, undo: ExitStack) -> None:
        """Put one output at its destination, and register with `undo` how to take that back."""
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


def _unwind(number: int, _: Any) -> None:
    """End the process by an exception, so that it cleans up. A closing terminal signals twice."""
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


def _opened_to_add(output: Output) -> BinaryIO:
    """The destination, open for appending.

    A file that the process already has open is written through its descriptor: opening it again
    would write from a position of its own, over other text.
    """
    number = output.descriptor
    if number is None:
        return open(os.path.expanduser(output.name), "ab")
    with suppress(KeyError, AttributeError, ValueError):  # no standard stream, or one in memory
        stream = {1: sys.stdout, 2: sys.stderr}[number]
        stream.flush()
        number = stream.fileno()
    return open(number, "wb", closefd=False)


def _restore(path: Path, new: Path, old: Path) -> None:
    """Undo `Staging._place`, however far it got."""
    if not new.exists():
        os.rename(path, new)
    if old.exists():
        os.replace(old, path)


def require_room(path: str | Path, size: int) -> None:
    """Raise OSError unless the disk that holds `path` has room for `size` bytes.

    casacore ends the whole process if a write fails, so this is called before it writes a table.
    """
    with tempfile.TemporaryFile(dir=os.path.dirname(path)) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        elif shutil.disk_usage(os.path.dirname(path)).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
