"""The task's definition, its set-up of CASA, and the CASA shell."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import maps
import pytest

import cetasks
from cetasks import cefit
from cetasks.inputs import spec


def python(code, env, *arguments):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], env=env, text=True, capture_output=True
    )


def site_config(**settings):
    import casadata

    settings |= {
        "measurespath": casadata.datapath,
        "measures_auto_update": False,
        "data_auto_update": False,
    }
    Path("site.py").write_text("".join(f"{key} = {value!r}\n" for key, value in settings.items()))
    return {"CASASITECONFIG": os.path.abspath("site.py")}


def test_xml_starts_with_imfits_parameters():
    import casatasks

    theirs = spec.read_parameters(Path(casatasks.__file__).parent / "__xml__" / "imfit.xml")
    assert len(theirs) == 23
    for mine, other in zip(spec.task("cefit").parameters.values(), theirs.values(), strict=False):
        for field in ("name", "types", "default", "must_exist", "condition"):
            assert getattr(mine, field) == getattr(other, field), (other.name, field)
    signatures = (
        list(inspect.signature(task).parameters.values())[:23] for task in (cefit, casatasks.imfit)
    )
    assert [(p.name, p.default) for p in next(signatures)] == [
        (p.name, p.default) for p in next(signatures)
    ]


def test_public_api():
    others = "compare", "fit_many", "use_as_imfit", "use_as_uvmodelfit"
    assert cetasks.__all__ == [*spec.task_names(), *others]
    assert inspect.isfunction(cefit)
    assert all(f"\n{name} = " in cefit.__doc__ for name in spec.task("cefit").parameters)
    assert list(spec.task("cefit").parameters)[23:] == [
        "ncomp",
        "maxcomp",
        "comptype",
        "bounds",
        "method",
        "nsamples",
        "niter",
        "nruns",
        "elitefrac",
        "smoothalpha",
        "smoothq",
        "objective",
        "effort",
        "seed",
        "errormode",
        "plotfile",
        "exportfiles",
        "noisemap",
        "checkpoint",
    ]


def test_plain_python_needs_no_set_up_and_leaves_only_casas_log(child_env):
    maps.make()
    done = python(
        "from cetasks import cefit; assert cefit('map.fits')['converged']", child_env, "--co"
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    assert not os.path.exists(os.path.join(child_env["HOME"], ".casa"))
    (log,) = set(os.listdir()) - {"map.fits"}
    assert log.startswith("casa-") and "--- Integrated:" in Path(log).read_text()


def test_working_configuration_is_left_alone(child_env):
    maps.make()
    code = "from cetasks import cefit; import casatasks; cefit('map.fits')"
    assert python(code, child_env | site_config(logfile="mine.log")).returncode == 0
    assert "--- Integrated:" in Path("mine.log").read_text()


def test_users_own_data_folders_are_kept(child_env):
    os.makedirs(".casa/mine"), maps.text("", ".casa/mine/model.txt")
    maps.text(f"datapath = [{os.path.abspath('.casa/mine')!r}]\n", ".casa/config.py")
    code = "from cetasks import cefit; import casatools as c; print(c.ctsys.resolve('model.txt'))"
    done = python(code, child_env | {"HOME": os.getcwd()})
    assert done.stdout.strip() == os.path.abspath(".casa/mine/model.txt")


def test_missing_data_says_what_to_install(child_env):
    done = python(
        "import sys; sys.modules['casadata'] = None; from cetasks import cefit", child_env
    )
    assert "pip install casadata" in done.stderr.splitlines()[-1]


SESSION = """
from cetasks import cefit
default(cefit)
imagename = 'map.fits'
offset = 5.0
inp()
print('@@')
dooff, fixoffset, offset, method = True, True, 0.25, 'classic'
inp('cefit')
print('@@')
method, nsamples, ncomp = 'hybrid', 50, 2
tput()
default('cefit')
print('cleared', 'ncomp' not in globals())
tget(cefit)
result = go()
print('go', result['results']['nelements'], result['zerooff']['value'][0])
tput(cefit, 'mine.saved')
print('call', cefit('map.fits', box='5,5,35,35')['results']['nelements'])
tget(cefit)
print('last', box, ncomp)
tget(cefit, 'mine.saved')
print('saved', repr(box), ncomp)
help(cefit)
exit
"""


@pytest.mark.filterwarnings("ignore")
def test_real_casa_shell(child_env, tmp_path):
    maps.write("map.fits", maps.draw(maps.PAIR) + 0.25)
    (tmp_path / ".casa").mkdir()
    done = subprocess.run(
        [sys.executable, "-m", "casashell", "--nologger", "--nogui", "--agg"],
        input=SESSION,
        env=child_env | site_config() | {"HOME": str(tmp_path)},
        text=True,
        capture_output=True,
        timeout=120,
    )
    folded, unfolded, rest = done.stdout.split("@@")
    assert "'map.fits'" in folded and "ncomp" in folded
    assert all(name not in folded and name in unfolded for name in ("fixoffset", "nsamples"))
    assert "stretch" not in unfolded
    for line in (
        "cleared True",
        "go 2 0.25",
        "call 1",
        "last 5,5,35,35 0",
        "saved '' 2",
        "maxcomp = 20",
    ):
        assert line in rest, rest
    assert "#cefit( imagename='map.fits',box='5,5,35,35'" in Path("cefit.last").read_text()
