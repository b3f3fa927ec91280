import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from cetasks.casa.bootstrap import keep_no_log, tools
from cetasks.casa.worker import Worker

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
