"""What a program written against cetasks can see. `surface.py FILE` saves it as JSON."""

import inspect
import json
import re
import subprocess
import sys

import maps
import numpy as np

import cetasks


def signatures():
    return {
        name: [
            [parameter.name, parameter.kind.name, repr(parameter.default)]
            for parameter in inspect.signature(getattr(cetasks, name)).parameters.values()
        ]
        for name in ("cefit", "compare", "fit_many")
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


def results():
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
        "columns": {c.name: f"{c.dtype.kind} {c.unit}" for c in table.itercols()},
    }


def options(env=None):
    text = subprocess.check_output([sys.executable, "-m", "cetasks", "--help"], env=env, text=True)
    return sorted(set(re.findall(r"(?<![\w-])--[a-z-]+", text.partition("\n\n")[0])))


if __name__ == "__main__":
    with open(sys.argv[1], "w") as file:
        json.dump({"signatures": signatures(), "options": options(), **results()}, file, indent=0)
