"""Tables of components, as people save them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from cetasks.inputs.track.catalogue import read_catalogue
from cetasks.inputs.track.groups import MOST_EPOCHS, MOST_IN_EPOCH, groups
from validation.synthetic import J2
from validation.visibility.simulate import vlba

CLEAN = "date,flux,r,eta,size\n2020-03-08,1.5,0,0,0.1\n2021-01-27,0.25,2.5,-90,0.75\n"
VALUES = {
    "decimal_year": [2020 + 67 / 366, 2021 + 26 / 365],
    "flux": [1.5, 0.25],
    "r": [0, 2.5],
    "eta": [0, -90],
    "size": [0.1, 0.75],
}


def read(text, encoding="utf-8"):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_catalogue(["t.csv"])


def dated(first, second, heading="date"):
    return CLEAN.replace("2020-03-08", first).replace("2021-01-27", second).replace("date", heading)


def assert_clean(catalogue):
    for name, values in VALUES.items():
        assert catalogue.numbers(name) == pytest.approx(values, abs=1e-5), name
    assert catalogue.warnings == []


SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "capitals": CLEAN.upper(),
    "CRLF and empty rows": CLEAN.replace("\n", "\r\n,,,,\r\n\r\n"),
    "a row of dashes": CLEAN.replace("size\n", "size\n,-,-,-,-\n"),
    "a title": "Model fits: date, flux and size\n\n" + CLEAN,
    "Markdown": "|" + CLEAN.replace(",", "|").replace("\n", "|\n|---|\n|"),
    "LaTeX": CLEAN.replace(",", " & ").replace("\n", " \\\\\n\\hline\n").replace("-90", "$-90$"),
    "other names": CLEAN.replace("date,flux,r,eta,size", "Epoch,S,Radius,Theta,FWHM"),
    "units in headings": CLEAN.replace("flux", "Flux (mJy)")
    .replace("1.5", "1500")
    .replace("0.25", "250"),
    "a row of units": CLEAN.replace("size\n", "size\n,Jy,mas,deg,uas\n")
    .replace("0.1", "100")
    .replace("0.75", "750"),
    "units in cells": CLEAN.replace("1.5", "1.5 Jy").replace("0.25", "250 mJy"),
    "errors and limits": CLEAN.replace("2.5", "2.5 \xb1 0.1").replace(",0.1\n", ",<0.1\n"),
    "east and north": CLEAN.replace("r,eta", "east,north").replace("2.5,-90", "-2.5,0"),
    "MJD": dated("58916", "59241", "MJD"),
    "JD": dated("2458916.5", "2459241.5"),
    "years": dated("2020.183060", "2021.071233"),
    "day first": dated("08/03/2020", "27/01/2021"),
    "month first": dated("3/8/2020", "1/27/2021"),
    "month names": dated("8 March 2020", "2021 Jan 27"),
    "archive dates": dated("2020_03_08", "20210127"),
}


@pytest.mark.parametrize("name", SAME)
def test_as_people_save_it(name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding):
    assert_clean(read(CLEAN.replace("eta", "eta (\xb0)"), encoding))


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits", "t.xml"])
def test_astropys_formats_and_units(name):
    table = Table.read(CLEAN, format="ascii.csv")
    table["r"] = table["r"] / 1000
    table["r"].unit = "arcsec"
    table.write(name, format="votable" if name == "t.xml" else None)
    assert_clean(read_catalogue([name]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (CLEAN.split("\n")[0], "no rows"),
        (CLEAN.replace("size", "width"), "no column for size"),
        (dated("01/02/2020", "03/04/2021"), "line 2.*2020-01-02 or 2020-02-01"),
        (dated("43898", "44223"), "MJD or a spreadsheet"),
        (dated("", "2020-03-08"), "line 2.*needs its date"),
        (CLEAN.replace("2.5", "far"), "line 3, column 'r': 'far' is not a number"),
        (CLEAN.replace("2.5", '"2,500"'), "may be 2.500 or 2500"),
        (CLEAN.replace("2.5", "2,5"), "line 3 has 6 cells"),
        (CLEAN.replace("0.25", "250 mJy"), "line 2.*no unit"),
        (CLEAN.replace(",r,", ",r (pc),"), "'pc' is not a unit like mas"),
        (CLEAN.replace("0.75", "-0.75"), "line 3: the size is negative"),
        (CLEAN.replace("size", "size,track").replace("0.75", "0.75,1.5"), "'1.5' must be"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(RuntimeError, match=message):
        groups(read(text))


def test_rows_that_are_left_out_are_named():
    (group,), warnings = groups(read(CLEAN + "2021-01-27,-0.1,1,0,0\n" + CLEAN.split("\n")[1]))
    assert group.rows.tolist() == [0, 1]
    assert ["line 4" in warnings[0], "line 5" in warnings[1]] == [True, True]


def test_a_second_name_for_a_column_is_warned_of():
    text = CLEAN.replace("eta,size", "theta,size,PA").replace("0.75", "0.75,40")
    assert "'theta' is read as eta, and 'PA' is not" in read(text).warnings[0]
    assert_clean(read(text.replace("theta", "eta")))


def test_two_fits_of_one_observation_are_warned_of():
    table = Table.read(dated("2020-03-08", "2020-03-08T07:52"), format="ascii.csv")
    assert groups(read_catalogue([table]))[1] == []
    table["file"] = ["a.fits", "a.uvf"]
    assert "share the date 2020-03-08" in groups(read_catalogue([table]))[1][0]


def test_data_are_sent_to_the_task_that_fits_them():
    Path("a.mod").write_text("1.0v 0.0v 0.0v 0.1v 1.0 0.0 1\n")
    for name, message in (
        (J2.write("a.fits"), "an image.* cefit FILES"),
        (vlba().write("a.uvf"), "visibilities.* ceuvfit FILES"),
        ("a.mod", "Difmap model has no date"),
    ):
        with pytest.raises(RuntimeError, match=message):
            read_catalogue([name])


def test_sources_and_bands():
    table = Table.read(CLEAN, format="ascii.csv")[[0, 1, 0, 1, 0]]
    table["source"] = ["3C 279", "3c279", "3C 279", "3C 279", "OJ 287"]
    table["frequency"] = [15.1, 15.4, 43, 43, 15.4]
    found, _ = groups(read_catalogue([table]))
    assert [group.rows.tolist() for group in found] == [[0, 1], [2, 3], [4]]


@pytest.mark.parametrize(("most", "step"), [(MOST_EPOCHS, 0.01), (MOST_IN_EPOCH, 0)])
def test_size_limits(most, step):
    counts = np.arange(most + 1)
    table = Table({"date": 2000 + step * counts, "r": counts})
    table["flux"] = table["eta"] = table["size"] = 10.0
    groups(read_catalogue([table[1:]]))
    with pytest.raises(RuntimeError, match=f"past the limit of {most}"):
        groups(read_catalogue([table]))


@pytest.mark.parametrize(
    "top", ["Jet components,,,,,,\n,,,,,,\n", "Table 2,Components,,,,,\n", ",,,,,,Two jets\n"]
)
def test_a_spreadsheets_title_is_no_part_of_a_heading(top):
    heading, *rows = CLEAN.splitlines()
    heading = heading.replace("date", "Year")  # a name that is also a unit
    catalogue = read(f"{top}source,{heading},track\nA,{rows[0]},0\nB,{rows[1]},3\n")
    assert_clean(catalogue)
    assert catalogue.texts("source") == ["A", "B"] and catalogue.texts("track") == ["0", "3"]


def test_a_unit_after_several_underscores():
    assert_clean(
        read(
            CLEAN.replace("flux", "total_flux_mJy").replace("1.5,", "1500,").replace("0.25", "250")
        )
    )


@pytest.mark.parametrize("mark", ["---", "-", "-----", "...", ""])
def test_dashes_in_a_cds_table_are_no_value(mark):
    columns = "1-7 F7.2 yr Epoch", "9-12 F4.2 Jy S", "14-16 F3.1 mas r", "18-22 F5.1 deg PA"
    columns += ("24-27 F4.2 mas FWHM",)
    rule = "-" * 80
    lines = [
        "Byte-by-byte Description of file: t.csv",
        rule,
        " Bytes Format Units Label Explanations",
        rule,
    ]
    lines += [*(f"  {column} ? A column" for column in columns), rule]
    lines += [f"2020.00 1.50 0.0 {mark:>5} 0.10", "2021.00 0.25 2.5 -90.0 0.75"]
    assert read("\n".join(lines) + "\n").numbers("eta") == pytest.approx([np.nan, -90], nan_ok=True)
