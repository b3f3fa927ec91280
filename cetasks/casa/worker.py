"""A child process that runs functions, and may hang or die without harm to its parent.

multiprocessing would run the user's script again in the child unless that guards itself, and
reduction scripts seldom do.
"""

from __future__ import annotations

import os
import pickle
import selectors
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cetasks.casa.bootstrap import data_paths, keep_no_log

GRACE = 2.0  # seconds in which a worker that is told to stop may remove its temporary files
PARENT_CHECK = 0.25  # seconds between a worker's looks at whether its parent lives

_STARTING = threading.Lock()  # a start briefly needs more descriptors than a worker keeps


class WorkerLost(Exception):
    """The child died or ran out of time. The next call starts another."""


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Worker:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def call(self, function: Callable[..., Any], *args: Any, timeout: float | None = None) -> Any:
        """The function's result; its exception is raised here."""
        if self._process is not None and self._process.poll() is not None:
            self.stop()
        process = self.start()
        assert process.stdin and process.stdout
        try:
            pickle.dump((data_paths(), os.getcwd(), function, args), process.stdin)
            process.stdin.flush()
            if not _is_ready(process.stdout, timeout):
                process.kill()
                self.stop()
                raise WorkerLost(f"it did not finish within {timeout:g} s")
            failed, outcome = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            raise WorkerLost(f"its process died (status {process.returncode})") from None
        if failed:
            raise outcome
        return outcome

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)  # with any children of its own
        with suppress(OSError), process:
            pass

    def start(self) -> subprocess.Popen[bytes]:
        """Raises OSError if the system allows no more processes or open files."""
        if self._process is not None:
            return self._process
        root = str(Path(__file__).resolve().parents[2])
        paths = [os.path.abspath(path) for path in sys.path] + [root]
        code = f"import sys; sys.path[:] = {paths!r}; from {__name__} import serve; "
        code += f"serve({os.getpid()})"
        pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
        with _STARTING:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=pipe,
                stdout=pipe,
                stderr=nothing,
                start_new_session=True,
            )
        return self._process


def _is_ready(pipe: IO[bytes], timeout: float | None) -> bool:
    with selectors.PollSelector() as selector:  # select() stops at descriptor 1023
        selector.register(pipe, selectors.EVENT_READ)
        return bool(selector.select(timeout))


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each looks after that itself."""
    while os.getppid() == parent:
        time.sleep(PARENT_CHECK)
    os.killpg(0, signal.SIGTERM)
    time.sleep(GRACE)
    os.killpg(0, signal.SIGKILL)


def serve(parent: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # CASA prints
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        paths, folder, function, args = pickle.load(sys.stdin.buffer)
        try:
            keep_no_log(paths)
            os.chdir(folder)
            reply = False, function(*args)
        except Exception as error:
            reply = True, error
        pickle.dump(reply, replies)
        replies.flush()
