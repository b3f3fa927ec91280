"""What the README and docs/reference/imfit.md say about the drop-in, in a real CASA shell."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import maps
import pytest
from conftest import ROOT

LINE = "import cetasks; cetasks.use_as_imfit()"
ALIAS = "from cetasks import cefit as imfit"
ORIGINAL = "from casatasks.imfit import imfit as casa_imfit"
FAINT = "32,30,56,54"
# Prints whose fit a result is, and where its components lie.
TELL = """def tell(name, r):
    found = [r['results'][f'component{n}'] for n in range(r['results']['nelements'])]
    places = [round(c['pixelcoords'][0]) for c in found]
    print('TOLD', __import__('json').dumps([name, ['cefit' if 'ce' in r else 'imfit', *places]]))
"""
ON_FAINT = ["cefit", 44]


def told(shown):
    found = dict(json.loads(line) for line in re.findall(r"TOLD (\[.*\])", shown))
    assert found, shown
    return found


@pytest.fixture(autouse=True)
def _pair():
    maps.make(sources=maps.PAIR)
    maps.text(TELL, "tell.py")


def test_pages_give_the_lines_that_are_run_here():
    readme, page = ((ROOT / name).read_text() for name in ("README.md", "docs/reference/imfit.md"))
    assert all(statement in readme for statement in LINE.split("; "))
    assert all(line in page for line in (LINE, ALIAS, ORIGINAL))


def test_at_the_prompt(prompt):
    maps.text("from casatasks import imfit\ntell('script', imfit('map.fits', box))\n", "old.py")
    forms = [f"{verb}({n})" for verb in ("default", "inp", "tget") for n in ("imfit", "'imfit'")]
    choose = f"imagename, box = 'map.fits', {FAINT!r}"
    shown = prompt(
        "execfile('tell.py')",
        ALIAS,
        *("default(imfit)", choose, "tell('alias', go())"),
        LINE,
        "tell('active task', go())",
        "import os; os.remove('cefit.last'); box, ncomp = '', 2",
        *("tget(imfit)", "tell('imfit.last', go())"),
        *(x for f in forms for x in ("default(imstat)", f, choose, f"tell({f!r}, go())")),
        *("default(imstat)", "inp imfit", choose, "tell('no brackets', go())"),
        *("tell('go(imfit)', go(imfit))", "tell('no arguments', imfit())"),
        "execfile('old.py')",
        *(
            "tell('after script', go(imfit))",
            ORIGINAL,
            "tell('original', casa_imfit('map.fits', box))",
        ),
        *("box, ncomp = '', 2", "tput(imfit)", "niter = 1000", "default(imfit)"),
        "print('cleared', 'niter' not in globals())",
        *("tget('imfit')", "tell('tput', go())"),
        "from astropy.io import fits; ia.open('map.fits')",
        *("default(imfit)", choose, "imagename = ia", "inp()", "tell('tool', go())"),
        "tell('unit', imfit(fits.open('map.fits')[0], box))",
        "help(imfit)",
    )
    found = told(shown)
    assert "attempt to modify a casa builtin value" in shown
    assert found.pop("alias") == found.pop("original") == ["imfit", 44]
    assert found.pop("tput") == ["cefit", 20, 44]
    assert list(found.values()) == [ON_FAINT] * (len(forms) + 9), shown
    assert all(text in shown for text in ("cleared True", "# cefit -- ", "<image>", "maxcomp = "))
    assert "ncomp" not in Path("imfit.last").read_text()
    assert "imagename      = ''" in Path("cefit.last").read_text()


def test_from_a_script_that_the_prompt_runs(prompt):
    """A script works on a copy of the prompt's variables, and hands them all back as it ends."""
    choose = f"default(imfit)\nimagename, box = 'map.fits', {FAINT!r}\n"
    maps.text(f"{LINE}\n{choose}tell('inside', go())\n", "inner.py")
    maps.text("execfile('inner.py', globals())\ntell('outer', go(imfit))\n", "outer.py")
    shown = prompt(
        *("execfile('tell.py')", "ncomp = 3", "execfile('outer.py')", "tell('after', go())"),
        *("default('imfit')", "imagename = 'map.fits'", "tell('prompt', go(imfit))"),
    )
    expected = {"inside": ON_FAINT, "outer": ON_FAINT, "after": ON_FAINT, "prompt": ["cefit", 20]}
    assert told(shown) == expected, shown


def test_from_startup_file_with_a_script_on_the_command_line(prompt):
    os.mkdir(".casa")
    maps.text(f"{LINE}\n", ".casa/startup.py")
    script = f"tell('call', imfit('map.fits', {FAINT!r}))\ndefault('imfit')\n"
    maps.text(f"{TELL}{script}imagename, box = 'map.fits', {FAINT!r}\ntell('go', go())\n", "old.py")
    assert told(prompt(options=["-c", "old.py"])) == {"call": ON_FAINT, "go": ON_FAINT}


def test_in_plain_python(child_env):
    call = "tell({!r}, imfit('map.fits', " + repr(FAINT) + "))\n"
    maps.text("from casatasks import imfit\n", "earlier.py")
    code = f"{TELL}{ALIAS}\n{call.format('alias')}"
    code += f"import earlier\nfrom casatasks import imfit\n{LINE}\n{call.format('before')}"
    code += f"from casatasks import imfit\n{call.format('after')}"
    code += f"imfit = earlier.imfit\n{call.format('earlier')}"
    found = told(subprocess.check_output([sys.executable, "-c", code], env=child_env, text=True))
    assert found.pop("earlier") == ["imfit", 44]
    assert found == dict.fromkeys(["alias", "before", "after"], ON_FAINT)
