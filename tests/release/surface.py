"""What a program written against cetasks can see: signatures, options, keys and types."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import maps
import numpy as np

import cetasks

STORED = Path(__file__).parent / "stored"
TASKS = "cefit", "ceuvfit", "cetrack", "cejet"
JET_TABLES = "components", "tracks", "epochs"


def signatures():
    return {
        name: [
            [parameter.name, parameter.kind.name, repr(parameter.default)]
            for parameter in inspect.signature(getattr(cetasks, name)).parameters.values()
        ]
        for name in (*TASKS, "compare", "fit_many", "use_as_imfit")
    }


def types(value, path=""):
    """The type at each path into a result. The first item speaks for a list."""
    kind = f"array of {value.dtype.kind}" if isinstance(value, np.ndarray) else type(value).__name__
    found = {path: "float" if isinstance(value, float) else kind}
    if isinstance(value, dict):
        for key, item in value.items():
            found |= types(item, f"{path}/{key}") if key != "component1" else {}
    elif isinstance(value, list) and value:
        found |= types(value[0], f"{path}/0")
    return found


def columns(table):
    return {column.name: f"{column.dtype.kind} {column.unit}" for column in table.itercols()}


def copy_inputs():
    """A simulated observation as jet.uvf, and a simulated jet's components as epochs.csv."""
    shutil.copy(STORED / "inputs/jet.groups", "jet.uvf")
    shutil.copy(STORED / "inputs/epochs.csv", "epochs.csv")


def epoch_maps():
    """Six maps, half a year apart, of a core and two knots that move 0.6 and 0.4 mas a year."""
    names = []
    for epoch in range(6):
        knots = [(1.0, 16, 16), (0.3, 24 + 2.4 * epoch, 22 + 1.8 * epoch)]
        knots.append((0.2, 40 + 1.6 * epoch, 34 + 1.2 * epoch))
        date = {"DATE-OBS": f"{2010 + epoch // 2}-{1 + 6 * (epoch % 2):02}-01"}
        sources = [(*knot, 5.5, 4.6, 20.0) for knot in knots]
        names.append(maps.make(f"epoch{epoch}.fits", sources, 1e-3, epoch, pixel=1e-4, **date))
    return names


def results():
    copy_inputs()
    jet = cetasks.cejet(epoch_maps(), redshift=0.5)
    tracked = cetasks.cetrack("epochs.csv", redshift=0.5)
    image = maps.make(sources=maps.PAIR)
    classic = {"method": "classic", "niter": 300, "nruns": 1, "box": "8,10,32,34"}
    comparison = cetasks.compare(image, ncomp=2)
    for side in ("cefit", "imfit"):
        comparison[side]["result"] = {}
    table = cetasks.fit_many([image], workers=1)
    return {
        "imfit": types(cetasks.cefit(image, box="8,10,32,34", dooff=True)),
        "auto": types(cetasks.cefit(image, ncomp="auto")["ce"]),
        "classic": types(cetasks.cefit(image, **classic)["ce"]["planes"]),
        "failed": types(cetasks.cefit(maps.make("noise.fits", sources=[]))),
        "compare": types(comparison),
        "meta": types(dict(table.meta)),
        "columns": columns(table),
        "ceuvfit": types(cetasks.ceuvfit("jet.uvf")),
        "ceuvfit ellipse": types(cetasks.ceuvfit("jet.uvf", ncomp=2, comptype="ellipse")),
        "ceuvfit columns": columns(cetasks.fit_many(["jet.uvf"], workers=1, task="ceuvfit")),
        "ceuvfit bins": types(cetasks.ceuvfit("jet.uvf", ncomp=2, timebin="scan")),
        "cejet": types(jet),
        **{f"cejet {name} columns": columns(jet[name]) for name in JET_TABLES},
        "cetrack": types(tracked),
        "components columns": columns(tracked["components"]),
        "tracks columns": columns(tracked["tracks"]),
    }


def options(task, env=None):
    command = [sys.executable, "-m", "cetasks", task, "--help"]
    text = subprocess.check_output(command, env=env, text=True)
    return sorted(set(re.findall(r"(?<![\w-])--[a-z-]+", text.partition("\n\n")[0])))
