"""Using casatools safely: tools that close, names that it can take, errors that can be read."""

from __future__ import annotations

import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from cetasks.casa.bootstrap import tools

_LOG_ORIGIN = ContextVar("origin", default="cetasks")


class Session(ExitStack):
    """The casatools tools and temporary files of one call, all closed when it ends."""

    _scratch = ""

    def tool(self, name: str) -> Any:
        """A new tool, such as 'image' or 'table'."""
        return self.adopt(getattr(tools(), name)())

    def adopt(self, tool: Any) -> Any:
        """Close a tool that was made elsewhere along with the session."""
        self.callback(tool.done)
        return tool

    def scratch(self, name: str) -> str:
        """A fresh temporary path that ends in `name`."""
        self._scratch = self._scratch or self.enter_context(
            tempfile.TemporaryDirectory(prefix="cefit-")
        )
        return os.path.join(tempfile.mkdtemp(dir=self._scratch), name)

    def readable(self, path: str) -> str:
        """`path`, or a stand-in where casacore would take part of the name for syntax."""
        if _is_plain(path):
            return path
        stand_in = self.scratch("input")
        if "$" not in os.path.realpath(path):  # it follows a link, and expands variables there too
            os.symlink(path, stand_in)
        else:
            (shutil.copytree if os.path.isdir(path) else shutil.copyfile)(path, stand_in)
        return stand_in

    def writable(self, path: str) -> str:
        """`path`, or a stand-in that is moved there once the tools made after this call close."""
        if _is_plain(path):
            return path
        stand_in = self.scratch("output")
        self.callback(lambda: os.path.exists(stand_in) and shutil.move(stand_in, path))
        return stand_in


def _is_plain(path: str) -> bool:
    return all(re.fullmatch(r"[A-Za-z0-9_./+-]*", name) for name in (path, os.path.realpath(path)))


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Turn a casatools failure into one line that names what was at fault."""
    try:
        yield
    except (RuntimeError, UnicodeError) as error:
        raise RuntimeError(f"{subject}: {cause(error)}") from None


def cause(error: Exception) -> str:
    """The message of a casatools error, without its time stamps and C++ source lines."""
    text = str(error).split("... thrown by")[0].split(" at File: ")[0]
    lines = [line.split("\t")[-1].strip() for line in text.splitlines()]
    text = " ".join(line for line in lines if line and "SEVERE" not in line)
    return re.sub(r"Exception( Reported)?: |\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "", text).strip()


@contextmanager
def logging_as(task: str) -> Iterator[None]:
    """Lines written to the CASA log within this block carry the task's name. '' drops them."""
    token = _LOG_ORIGIN.set(task)
    try:
        yield
    finally:
        _LOG_ORIGIN.reset(token)


def log(message: str, priority: str = "INFO") -> None:
    """Write a line to the CASA log. `priority` is CASA's: 'INFO', 'WARN' or 'SEVERE'.

    If nothing has loaded casatools there is no such log, and Python's logger "cetasks" is used.
    """
    if not _LOG_ORIGIN.get():
        return
    if "casatools" not in sys.modules:
        logging.getLogger("cetasks").log(
            logging.INFO if priority == "INFO" else logging.WARNING, message
        )
        return
    sink = (
        getattr(sys.modules.get("casatasks"), "casalog", None)
        or tools().logger
        or tools().logsink()
    )
    sink.post(message.encode(errors="replace").decode(), priority, _LOG_ORIGIN.get())


def open_tables() -> list[str]:
    """The real paths of the CASA tables that this process has open."""
    return [os.path.realpath(name) for name in tools().table().showcache(False)]
