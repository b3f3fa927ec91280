"""The paper's algorithm, on cases small enough for a test."""

import fcntl
import glob
import os
import signal
import struct
import subprocess
import sys
import termios
import time

import maps
import numpy as np
import pytest
from maps import ONE

from cetasks import cefit
from cetasks.core.image.problem import ClassicSettings
from cetasks.core.paper.classic import paper_settings

SMALL = {"box": "18,20,43,46", "method": "classic"}
CLOSE_PAIR = [(1.0, 27, 29, 6, 5, 20), (0.5, 35, 38, 7, 5, 120)]


def test_defaults_are_the_papers():
    j1, j2 = (paper_settings(ClassicSettings(), count) for count in (3, 5))
    assert (j1.samples, j2.samples, j1.runs, j1.elite_fraction, j1.alpha, j1.q) == (
        9720,
        45000,
        3,
        0.05,
        0.9,
        5,
    )


def test_two_components_without_guesses():
    result = cefit(
        maps.make(sources=CLOSE_PAIR, rms=0.001), ncomp=2, nsamples=1500, niter=500, **SMALL
    )
    np.testing.assert_allclose(maps.fitted(result), CLOSE_PAIR, rtol=0.03)
    plane = result["ce"]["planes"][0]
    runs = plane["history"]["runs"]
    assert len(runs) == 3 and runs[plane["classic"]["best_run"]].min() == min(map(min, runs))
    np.testing.assert_allclose(
        plane["classic"]["values"][:, :3], maps.fitted(result)[:, :3], rtol=1e-6
    )
    assert result["ce"]["objective"] == "sprod"


def test_paper_errors_are_equation_11():
    result = cefit(maps.make(), niter=200, errormode="ce", **SMALL)
    np.testing.assert_allclose(maps.fitted(result)[0], ONE[0], rtol=0.05)
    table = result["ce"]["planes"][0]["classic"]["errors"]
    assert table.min() > 0
    np.testing.assert_allclose(maps.errors(result)[0, :3], table[0, :3], rtol=1e-3)


def test_search_that_falls_short_says_so():
    result = cefit(
        maps.make(sources=CLOSE_PAIR, rms=0.001), ncomp=2, nsamples=50, niter=20, **SMALL
    )
    assert "froze at" in result["ce"]["warnings"][0]


def test_fixed_values_and_offset():
    maps.write("map.fits", maps.draw(ONE) + 0.1 + maps.noise((64, 64), 0.001, 0))
    estimates = maps.text("0.8, 30.3, 32, 8arcsec, 6arcsec, 28deg, xp")
    result = cefit("map.fits", estimates=estimates, dooff=True, niter=300, nruns=1, **SMALL)
    np.testing.assert_allclose(maps.fitted(result)[0], ONE[0], rtol=0.01)
    np.testing.assert_allclose(maps.fitted(result)[0, [1, 5]], [30.3, 28], rtol=1e-9)
    assert result["zerooff"]["value"][0] == pytest.approx(0.1, abs=0.002)


def test_result_does_not_depend_on_the_cores():
    cores, results = os.sched_getaffinity(0), []
    try:
        for allowed in (cores, {min(cores)}):
            os.sched_setaffinity(0, allowed)
            results.append(
                maps.fitted(cefit(maps.make(), niter=20, nsamples=5000, nruns=1, **SMALL))
            )
    finally:
        os.sched_setaffinity(0, cores)
    np.testing.assert_array_equal(*results)


def test_progress_shows_and_ctrl_c_leaves_the_old_output(child_env):
    maps.make(), maps.text("old", "sum.txt")
    command = [
        sys.executable,
        "-m",
        "cetasks",
        "map.fits",
        "--method",
        "classic",
        "--ncomp",
        "5",
        "--summary",
        "sum.txt",
    ]
    terminal, child_end = os.openpty()
    fcntl.ioctl(child_end, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))

    def heed_ctrl_c():  # a shell's background jobs ignore it, and so do their children
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=child_end, env=child_env, preexec_fn=heed_ctrl_c
    ) as process:
        os.close(child_end)
        shown = b""
        while b"<" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(terminal)
    assert sorted(os.listdir()) == ["map.fits", "sum.txt"] and os.path.getsize("sum.txt") == 3


LONG = SMALL | {"ncomp": 2, "nsamples": 300, "niter": 150, "nruns": 2}


def paper_table(result):
    plane = result["ce"]["planes"][0]
    table = plane["classic"]
    return np.concatenate([table["values"], table["errors"], *plane["history"]["runs"]], axis=None)


def test_run_that_is_killed_and_resumed_ends_the_same(child_env):
    image = maps.make(sources=CLOSE_PAIR, rms=0.001)
    code = (
        "import cetasks, cetasks.core.paper.checkpoint as saving; saving.SAVE_SECONDS = 0.01; "
        f"cetasks.cefit({image!r}, checkpoint='saved', **{LONG})"
    )
    with subprocess.Popen([sys.executable, "-c", code], env=child_env) as process:
        while len(glob.glob("saved/*.npz")) < 2 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    done = sorted(len(dict(np.load(name))["scores"]) for name in glob.glob("saved/*.npz"))
    assert 0 < done[0] < done[1] == LONG["niter"]
    whole = max(glob.glob("saved/*.npz"), key=os.path.getsize)
    written = os.stat(whole).st_mtime_ns
    resumed = cefit(image, checkpoint="saved", **LONG)
    np.testing.assert_array_equal(paper_table(resumed), paper_table(cefit(image, **LONG)))
    assert os.stat(whole).st_mtime_ns == written


@pytest.mark.parametrize(
    "change", [{"niter": 12}, {"niter": 3}, {"seed": 1}, {"bounds": {"minor": [6, 9]}}, {}], ids=str
)
def test_checkpoint_never_changes_another_calls_result(change):
    short = LONG | {"niter": 6}
    cefit(maps.make(sources=CLOSE_PAIR), checkpoint="saved", **short)
    image = maps.make(sources=CLOSE_PAIR, seed=1 if change else 2)
    with_it, without = (cefit(image, checkpoint=name, **short | change) for name in ("saved", ""))
    np.testing.assert_array_equal(paper_table(with_it), paper_table(without))


def test_unusable_checkpoints_are_refused():
    image, short = maps.make(), LONG | {"niter": 2}
    with pytest.raises(RuntimeError, match="checkpoint needs method='classic'"):
        cefit(image, checkpoint="saved")
    with pytest.raises(RuntimeError, match="in the way"):
        cefit(image, checkpoint=image, **short)
    with pytest.raises(RuntimeError, match="checkpoint: cannot use"):
        cefit(image, checkpoint=f"{image}/saved", **short)
    cefit(image, checkpoint="saved", **short)
    os.truncate(glob.glob("saved/*")[0], 100)
    with pytest.raises(RuntimeError, match="is damaged; delete it"):
        cefit(image, checkpoint="saved", **short)
