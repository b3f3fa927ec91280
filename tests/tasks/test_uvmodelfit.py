"""`use_as_uvmodelfit` beside the live uvmodelfit, in a script and at a real CASA prompt."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

import cetasks
from cetasks.casa.bootstrap import standard_tasks
from cetasks.casa.session import Session
from cetasks.core.model.sky import ARCSEC, tangent_offsets
from validation.visibility.predicted import CENTRE, predicted

LINE = "import cetasks; cetasks.use_as_uvmodelfit()"
ORIGINAL = "from casatasks.uvmodelfit import uvmodelfit as casa_uvmodelfit"
T, F = True, False
POINT, WIDE = [1, 5, -3], [1, 2, -1, 6, 0.5, 30]
CALLS = {
    "point": ("P", [0.8, 4.5, -2.5], [], {}),
    "fixed place": ("P", [0.5, 5.1, -3], [T, F, F], {"spw": "0:1"}),
    "fixed flux": ("P", [0.9, 5, -3], [F], {"antenna": "!A1", "uvrange": "200~2000"}),
    "fixed east": ("P", POINT, [T, F, T], {"msselect": "ANTENNA1 IN [0, 2]", "field": "F0"}),
    "unselected": ("P", POINT, [], {"selectdata": F, "antenna": "A0&A1"}),
    "Gaussian": ("G", [0.8, 1.5, -0.5, 5, 0.7, 10], [], {}),
    "circle": ("G", [1, 2, -1, 4, 1, 0], [T, T, T, T, F, F], {"uvrange": "<25klambda"}),
    "fixed ratio": ("G", [1, 2, -1, 5, 0.6, 20], [T, T, T, T, F, T], {"scan": "1"}),
    "fixed major": ("G", [1, 2, -1, 6.2, 0.6, 20], [T, T, T, F], {}),
    "fixed angle": ("G", [1, 2, -1, 5, 0.7, 130 + 90], [T] * 5 + [F], {}),
    "disk": ("D", WIDE, [T, T, T, F, F, F], {"antenna": "0~5&"}),
    "disk's flux": ("D", WIDE, [T, F, F, F, F, F], {"timerange": "<2020/01/01/12:00:00"}),
    "flare": ("flare", POINT, [], {}),
}


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    """Corrected data that differ from the raw, uneven weights, and flags on one cross hand."""
    folder, rng = tmp_path_factory.mktemp("sets"), np.random.default_rng(0)
    wide, small = [[1, 2, -1, 6, 3, 30]], {"channels": 2, "stations": 8, "steps": 8, "noise": 0.1}
    skies = {
        "P": [POINT],
        "G": wide,
        "D": wide,
        "flare": [POINT],
        "two": [[1, 30, 20], [0.5, -10, 0]],
    }
    for name, sky in skies.items():
        kind = "Disk" if name == "D" else "Gaussian"
        path = predicted(str(folder / name), sky, kind=kind, index=-0.7, **small)
        with Session() as session:
            table = session.tool("table")
            table.open(path, nomodify=False)
            flags = table.getcol("FLAG")
            flags[1] = rng.random(flags.shape[1:]) < 0.3
            table.putcol("FLAG", flags)
            table.putcol("WEIGHT", rng.uniform(30, 170, flags[:, 0].shape))
            if name == "flare":
                late = table.getcol("TIME") == table.getcol("TIME").max()
                table.putcol("CORRECTED_DATA", table.getcol("DATA") * (1 + 5 * late))
            table.putcol("DATA", 3 * table.getcol("DATA"))
    return folder


@pytest.fixture
def both(monkeypatch):
    """The live task and ours. The module's and casatasks' names are put back afterwards."""
    live = standard_tasks().uvmodelfit
    monkeypatch.setattr(standard_tasks(), "uvmodelfit", live)
    cetasks.use_as_uvmodelfit()
    return live, globals().pop("uvmodelfit")


def listed(name):
    """A component list's shape, and its values in the order of sourcepar, as scripts read them."""
    with Session() as session:
        tool = session.tool("componentlist")
        tool.open(name, log=False)
        component = tool.getcomponent(0)
        tool.close(log=False)
    shape = component["shape"]
    place = tangent_offsets(*CENTRE, *(shape["direction"][m]["value"] for m in ("m0", "m1")))
    values = [component["flux"]["value"][0], *np.array(place) / ARCSEC]
    if "majoraxis" in shape:
        major, minor, pa = (shape[x]["value"] for x in ("majoraxis", "minoraxis", "positionangle"))
        values += [60 * major, minor / major, pa]
    return (shape["type"], component["spectrum"]["type"]), np.array(values)


def printed(capfd):
    return np.array(
        re.findall(r"^[Ixyarp] = (\S+) \+/- (\S+)", capfd.readouterr().out, re.M), float
    )


@pytest.mark.parametrize("case", CALLS)
def test_a_call_means_the_same_from_any_start(sets, both, capfd, case):
    kind, start, varies, selection = CALLS[case]
    call = {"vis": str(sets / kind), "varypar": varies, "niter": 30} | selection
    call["comptype"] = kind if kind in "GD" else "P"
    both[0](**call, sourcepar=start, outfile="live.cl")
    errors, (shape, expected) = printed(capfd)[:, 1], listed("live.cl")
    free = [*varies, *[T] * 6][: len(start)]
    for given in start, np.where(free, [20, -40, 25, 0.1, 1, -70][: len(start)], start):
        assert both[1](**call, sourcepar=given, outfile="ours.cl") is None
        assert listed("ours.cl")[0] == shape
        assert (np.abs(listed("ours.cl")[1] - expected) <= 0.1 * errors + 1e-4).all()
        if case in ("point", "Gaussian"):  # our errors grow with what the model misses
            assert printed(capfd)[:, 1] == pytest.approx(errors, rel=0.5)


def test_a_free_disk_fits_better_than_the_live_task_leaves_it(sets, both, capfd):
    """The live task stalls short of a disk's minimum, so it judges both results instead."""

    def chi2(task):
        call = {"vis": str(sets / "D"), "comptype": "D"}
        task(**call, sourcepar=[0.9, 2, -1, 5.5, 0.6, 25], niter=50, outfile="a.cl")
        capfd.readouterr()
        both[0](**call, sourcepar=listed("a.cl")[1].tolist(), niter=10)
        return [float(x) for x in re.findall(r"chi2=(\S+):", capfd.readouterr().out)]

    live, ours = map(chi2, both)
    assert ours[0] < live[0]
    assert ours[-1] == pytest.approx(ours[0], abs=1e-5)  # a tenth of an error is 1.3e-5


def test_a_start_on_a_fainter_source_means_that_source(sets, both):
    for task, name in zip(both, ("live.cl", "ours.cl"), strict=True):
        task(str(sets / "two"), sourcepar=[1, -9.5, 0.5], niter=30, outfile=name)
    assert listed("ours.cl")[1] == pytest.approx(listed("live.cl")[1], abs=2e-3)
    assert listed("ours.cl")[1] == pytest.approx([0.5, -10, 0], abs=0.2)
    both[1](str(sets / "two"), outfile="ours.cl")
    assert listed("ours.cl")[1] == pytest.approx([1, 30, 20], abs=0.2)


def test_without_iterations_the_start_is_written(sets, both):
    both[1](
        str(sets / "G"), niter=0, comptype="G", sourcepar=[2, 1, 3, 4, 0.3, -20], outfile="a.cl"
    )
    assert listed("a.cl")[1] == pytest.approx([2, 1, 3, 4, 0.3, 160], rel=1e-5)


def test_an_unresolved_gaussian_is_still_a_gaussian(sets, both):
    both[1](str(sets / "P"), comptype="G", sourcepar=[1, 0, 0, 0, 1, 0], outfile="a.cl")
    shape, values = listed("a.cl")
    assert shape[0] == "Gaussian"
    assert values[3] < 0.7


def test_the_signature_is_that_of_the_live_task(both):
    assert inspect.signature(both[1]) == inspect.signature(both[0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"comptype": "G"}, "sourcepar must be 6 numbers"),
        ({"varypar": [T, T, T, F]}, "varypar"),
        ({"comptype": "D", "sourcepar": [1, 0, 0, 1, 2, 0], "varypar": [F] * 6}, "fixed ratio"),
        ({"msselect": "NOTHING > 1"}, "msselect"),
        ({"outfile": "a.ms"}, "outfile.*overwrite vis"),
    ],
)
def test_refusals_name_their_argument(sets, both, arguments, cause):
    shutil.copytree(sets / "P", "a.ms")
    with pytest.raises(RuntimeError, match=cause):
        both[1]("a.ms", **arguments)


def test_in_a_script(sets, child_env):
    call = f"uvmodelfit({str(sets / 'P')!r}, '', '', True, '', '', '', '', '', 5, 'P', [1, -40, 25], [], 'a.cl')"  # noqa: E501
    code = f"{LINE}\nfrom casatasks import uvmodelfit\n{call}\n"
    subprocess.run([sys.executable, "-c", code], env=child_env, check=True)
    assert listed("a.cl")[1] == pytest.approx(POINT, abs=0.05)


def test_at_the_prompt(sets, prompt):
    page = (ROOT / "docs/reference/uvmodelfit.md").read_text()
    assert LINE in page
    assert ORIGINAL in page
    choose = f"vis, sourcepar = {str(sets / 'P')!r}, [1., -40., 25.]"
    Path("old.py").write_text("uvmodelfit(vis, sourcepar=sourcepar, outfile='script.cl')\n")
    shown = prompt(
        *("default(uvmodelfit)", choose, "outfile = 'live.cl'", "go()"),
        *(LINE, "outfile = 'active.cl'", "go()"),
        *("default(imstat)", "default('uvmodelfit')", choose, "outfile = 'named.cl'"),
        *("selectdata, antenna = False, 'none'", "inp uvmodelfit", "go(uvmodelfit)"),
        *("default(uvmodelfit)", "tget(uvmodelfit)", "outfile = 'tget.cl'", "go()"),
        "execfile('old.py', globals())",
        *(ORIGINAL, "casa_uvmodelfit(vis, sourcepar=sourcepar, outfile='original.cl')"),
    )
    assert "# uvmodelfit -- Fit one component" in shown
    for name in "active", "named", "tget", "script":
        assert listed(f"{name}.cl")[1] == pytest.approx(POINT, abs=0.05), shown
    for name in "live", "original":
        assert listed(f"{name}.cl")[1][1] < -30
    assert "Reduced chi-squared" in Path("casa.log").read_text()
