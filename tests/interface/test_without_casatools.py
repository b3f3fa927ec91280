"""cetrack reads tables only, and so does not start casatools."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
import runpy, sys
from cetasks import cetrack
cetrack("jet.csv", outfile="a.ecsv", logfile="a.log")
sys.argv = ["cetasks", "cetrack", "jet.csv", "--trackfile", "b.csv"]
try:
    runpy.run_module("cetasks", run_name="__main__")
finally:
    print("loaded:", [name for name in sys.modules if name.startswith("casa")])
"""


def test_neither_the_function_nor_the_command_loads_it(child_env):
    rows = [f"{2010 + k},1,0,0,0.1\n{2010 + k},0.3,{1 + k / 2},90,0.3\n" for k in range(5)]
    Path("jet.csv").write_text("date,flux,r,eta,size\n" + "".join(rows) + "2014,-1,5,90,1\n")
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=child_env, text=True, capture_output=True
    )
    assert run.returncode == 0 and run.stdout.endswith("loaded: []\n"), run.stderr
    assert run.stderr.count("Left out") == 2  # once by each
    assert sorted(map(str, Path().iterdir())) == ["a.ecsv", "a.log", "b.csv", "jet.csv"]
