import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from cetasks.casa.bootstrap import keep_no_log, tools
from cetasks.casa.worker import Worker

if find_spec("casaconfig"):  # tests/core and tests/measure run without it
    keep_no_log()
ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("CETASKS_DATA", ROOT.parent / "shared" / "data")).resolve()


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """As in the task. The tests already fill every core."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real maps are absent: set CETASKS_DATA")
    return DATA


@pytest.fixture(scope="session")
def worker():
    with Worker() as child:
        yield child


@pytest.fixture
def ia():
    tool = tools().image()
    yield tool
    tool.done()


@pytest.fixture(scope="session")
def child_env(tmp_path_factory):
    """For a Python of its own: this checkout, and a home with nothing in it."""
    home = tmp_path_factory.mktemp("home")
    env = {key: value for key, value in os.environ.items() if key != "CASASITECONFIG"}
    return env | {"HOME": str(home), "PYTHONPATH": str(ROOT)}


@pytest.fixture
def command(child_env):
    return lambda *words: subprocess.run(
        [sys.executable, "-m", "cetasks", *map(str, words)],
        env=child_env,
        text=True,
        capture_output=True,
    )


@pytest.fixture
def prompt(child_env):
    """Types lines into a real CASA shell, and gives what it printed. Its log is casa.log."""

    def type_in(*lines, env=child_env, options=()):
        import casadata

        Path(".casa").mkdir(exist_ok=True)
        Path(".casa/config.py").write_text(
            f"measurespath = {casadata.datapath!r}\nlogfile = 'casa.log'\n"
            "measures_auto_update = data_auto_update = False\n"
        )
        return subprocess.run(
            [sys.executable, "-m", "casashell", "--nologger", "--nogui", "--agg", *options],
            input="\n".join([*lines, "exit", ""]),
            env=env | {"HOME": os.getcwd()},
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=300,
        ).stdout

    return type_in
