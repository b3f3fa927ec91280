"""`store.py FOLDER` keeps there what the importable cetasks writes, to pin it as a release.

Run it in an empty folder, with the release and tests/ on PYTHONPATH. Endings that git ignores are
changed: .fits to .fit-table, and .last to .last.txt.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import maps
import surface

import cetasks

ENDINGS = "ecsv", "csv", "vot", "fits"
CALLS = {
    "cefit": "'map.fits', box='5,5,58,58', ncomp=2, bounds={'major': [None, '20arcsec']}, "
    "exportfiles=['a.csv']",
    "ceuvfit": "'jet.uvf', ncomp=3, gainerror=0.01, antenna='!SC', exportfiles=['b.csv']",
    "cetrack": "'epochs.csv', redshift=0.5, cosmology='71,0.27', trackfile='c.csv'",
    "cejet": "'epoch?.fits', nknots=2, maxspeed=3.0, trackfile='d.csv'",
}
CLASSIC = {"ncomp": 1, "method": "classic", "nsamples": 200, "nruns": 1, "checkpoint": "saved"}


def type_into_casa(lines, env):
    """What a real CASA shell prints, with the working folder as its home."""
    import casadata

    os.makedirs(".casa", exist_ok=True)
    Path("site.py").write_text(
        f"measurespath = {casadata.datapath!r}\nmeasures_auto_update = data_auto_update = False\n"
    )
    return subprocess.run(
        [sys.executable, "-m", "casashell", "--nologger", "--nogui", "--agg"],
        input="\n".join(["from cetasks import cefit, ceuvfit, cetrack, cejet", *lines, "exit", ""]),
        env=env | {"HOME": os.getcwd(), "CASASITECONFIG": os.path.abspath("site.py")},
        text=True,
        capture_output=True,
        timeout=300,
    ).stdout


def write_all():
    """The names of the files to keep."""
    seen = {"signatures": surface.signatures(), **surface.results()}
    seen["options"] = {task: surface.options(task) for task in surface.TASKS}
    Path("surface.json").write_text(json.dumps(seen, indent=0))
    image, noise = maps.make(sources=maps.PAIR), maps.make("noise.fits", sources=[])
    of_map = [*(f"catalogue.{end}" for end in ENDINGS), "model.mod"]
    cetasks.cefit(image, ncomp=2, exportfiles=of_map, newestimates="estimates.txt")
    of_visibilities = [f"uv-{name}" for name in of_map]
    cetasks.ceuvfit("jet.uvf", exportfiles=of_visibilities)
    of_tracks = [(f"components.{end}", f"tracks.{end}") for end in ENDINGS]
    for outfile, trackfile in of_tracks:
        cetasks.cetrack("epochs.csv", redshift=0.5, outfile=outfile, trackfile=trackfile)
    of_jet = [(f"jet-components.{end}", f"jet-tracks.{end}") for end in ENDINGS]
    for outfile, trackfile in of_jet:
        cetasks.cejet(surface.epoch_maps(), redshift=0.5, outfile=outfile, trackfile=trackfile)
    of_bins = [f"bins.{end}" for end in ENDINGS]
    for binfile in of_bins:
        cetasks.ceuvfit("jet.uvf", ncomp=3, timebin="scan", binfile=binfile)
    cetasks.cefit(maps.make("one.fits"), niter=20, **CLASSIC)
    checkpoints = [shutil.copy(path, path.name) for path in Path("saved").iterdir()]
    cetasks.fit_many([image, noise], table="all.ecsv", workers=1, ncomp=2)
    type_into_casa([f"r = {task}({call})" for task, call in CALLS.items()], dict(os.environ))
    kept = ["surface.json", "estimates.txt", "all.ecsv.journal", *of_map, *of_visibilities]
    kept += [*of_bins, *checkpoints]
    return [*kept, *sum(of_tracks + of_jet, ()), *(f"{task}.last" for task in CALLS)]


if __name__ == "__main__":
    for name in write_all():
        kept = name.replace(".fits", ".fit-table").replace(".last", ".last.txt")
        shutil.copy(name, Path(sys.argv[1]) / kept)
