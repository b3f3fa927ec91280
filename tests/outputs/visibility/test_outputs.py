"""What ceuvfit writes, read back by those it is meant for."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from cetasks import ceuvfit, fit_many
from cetasks.casa.session import Session
from validation.visibility import observed
from validation.visibility.common import values
from validation.visibility.simulate import JET, vlba

DATA = vlba(samples=2).observe(JET, 5e-4)
QUICK = {"ncomp": 3, "gainerror": 0}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    exports = [folder / f"a.{end}" for end in ("mod", "ecsv", "csv", "vot", "skymodel", "reg")]
    names = {"plotfile": "a.png", "logfile": "a.log", "complist": "a.cl", "residual": "a.im"}
    outputs = {key: folder / name for key, name in names.items()}
    return folder, ceuvfit(
        DATA.write(str(folder / "a.uvf")), exportfiles=exports, **outputs, **QUICK
    )


def test_difmap_model_has_the_reported_chi_squared(written):
    folder, result = written
    chi2 = observed.chi2(DATA, observed.model_rows(folder / "a.mod"))
    assert chi2 == pytest.approx(result["ce"]["chi2"], rel=1e-4)


def test_lists_and_tables_hold_the_sizes_on_the_sky(written):
    folder, result = written
    sizes = values(result["ce"])[:, 3] / 1e3
    with Session() as session:
        given, stored = session.tool("componentlist"), session.tool("componentlist")
        given.fromrecord(result["results"]), stored.open(str(folder / "a.cl"), nomodify=True)
        quanta = session.tool("quanta")
        for parts in given, stored:
            found = [quanta.convert(parts.getshape(n)["majoraxis"], "arcsec") for n in range(3)]
            assert [axis["value"] for axis in found] == pytest.approx(sizes)
    assert list(Table.read(folder / "a.ecsv")["deconv_major"]) == pytest.approx(sizes)
    errors = Table.read(folder / "a.ecsv")["deconv_major_err"]
    assert list(errors) == pytest.approx(values(result["ce"], "_error")[:, 3] / 1e3)
    lines = (folder / "a.skymodel").read_text().splitlines()[1:]
    assert [float(line.split(",")[-3]) for line in lines] == pytest.approx(sizes)


def test_figure_log_and_image(written, ia):
    folder, result = written
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
    assert f"chi-squared {result['ce']['chi2']:.5g}" in (folder / "a.log").read_text()
    ia.open(str(folder / "a.im"))
    assert ia.statistics()["rms"][0] == pytest.approx(5e-4, rel=0.15)


@pytest.mark.parametrize("name", ["a.mod", "a.ecsv", "a.csv", "a.vot"])
def test_exports_start_another_fit(written, name):
    folder, result = written
    again = ceuvfit(folder / "a.uvf", estimates=folder / name, ncomp=0, gainerror=0)
    assert values(again["ce"]) == pytest.approx(values(result["ce"]), abs=1e-4)


def test_a_size_that_came_out_as_zero_stays_free_in_the_model():
    shrunk = vlba(samples=2).observe([[1.05, 0, 0, 0], [0.2, 1, 1, 0.5]], 5e-4)
    shrunk.values[:] -= shrunk.predict([[0.05, 0, 0, 0.2]])
    first = ceuvfit(shrunk.write("a.uvf"), ncomp=2, gainerror=0, exportfiles=["a.mod"])["ce"]
    again = ceuvfit("a.uvf", estimates="a.mod", ncomp=0, gainerror=0)["ce"]
    assert first["jet"][0]["size"] == 0
    assert values(again, "_error") == pytest.approx(values(first, "_error"), rel=0.01)


def test_residual_shows_what_was_left_out_where_it_is():
    jet = [[1, 30, -20, 0], [0.05, 36, -11, 0]]
    ceuvfit(vlba().observe(jet, 1e-4).write("a.uvf"), ncomp=1, gainerror=0, residual="r.fits")
    pixels, header = fits.getdata("r.fits", header=True)
    y, x = np.unravel_index(pixels.argmax(), pixels.shape[-2:])
    lon, lat = WCS(header, fix=False).celestial.wcs_pix2world(x, y, 0)
    offset = 3.6e6 * np.array([(lon - 130) * np.cos(np.radians(40)), lat - 40])
    assert offset == pytest.approx([36, -11], abs=0.15)
    assert pixels.max() == pytest.approx(0.05, rel=0.1) and header["OBJECT"] == "JET"


def test_command_and_batches(written, command):
    folder, result = written
    done = command("ceuvfit", folder / "a.uvf", "--ncomp", 3, "--gainerror", 0, "--spw", "0~1")
    assert done.returncode == 0 and "in 3 component(s)" in done.stdout and not done.stderr
    Path("bad.uvf").write_text("nothing")
    with pytest.warns(UserWarning, match="neither a UVFITS"):
        table = fit_many([folder / "a.uvf", "bad.uvf"], task="ceuvfit", workers=1, **QUICK)
    assert list(table["flux"]) == pytest.approx(values(result["ce"])[:, 0])


def test_shell_task(written, prompt):
    shown = prompt(
        "from cetasks import ceuvfit",
        "default('ceuvfit')",
        f"vis, ncomp, gainerror = {str(written[0] / 'a.uvf')!r}, 3, 0",
        "print('found', go()['ce']['ncomp'])",
    )
    assert "found 3" in shown and Path("ceuvfit.last").exists()
