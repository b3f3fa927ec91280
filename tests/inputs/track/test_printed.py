"""One small jet, laid out as journals, VizieR and Difmap give it. Each form must read the same."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from cetasks.inputs.track.catalogue import listed, read_catalogue
from cetasks.inputs.track.conventions import why_no_core
from cetasks.inputs.track.groups import groups

DATES = ["2010-01-05", "2010-07-21", "2011-03-09"]
PRINTED = dict(zip(DATES, ["2010 Jan 5", "2010 Jul 21", "2011 Mar 9"], strict=True))
MJD = dict(zip(DATES, [55201, 55398, 55629], strict=True))
# Date, name, flux in Jy, r in mas, eta in degrees, size in mas.
ROWS = [
    row
    for k, date in enumerate(DATES)
    for row in (
        (date, "C", 1.2, 0, 0, 0.1),
        (date, "K1", 0.3, 0.5 + k / 4, -100, 0.3),
        (date, "K2", 0.1, 2 + k / 2, -105, 0.6),
    )
]
KNOTS = [row for row in ROWS if row[1] != "C"]


def lines(form, rows=ROWS):
    """The rows in a format string. `once` is the date on an epoch's first row only."""
    found = []
    for date, name, flux, r, eta, size in rows:
        year, month, day = PRINTED[date].split()
        first, angle = name == "C", np.radians(eta)
        values = {"date": date, "name": name, "flux": flux, "r": r, "eta": eta, "size": size}
        values |= {"year": year, "month": month, "day": day, "mjy": 1000 * flux}
        values |= {"printed": PRINTED[date], "once": PRINTED[date] * first, "mjd": MJD[date]}
        values |= {"east": r * np.sin(angle), "north": r * np.cos(angle)}
        values |= {"r_": "..." if first else r, "eta_": "..." if first else eta}
        values |= {"doy": MJD[date] - 55196 - 365 * (year == "2011"), "short": MJD[date] - 49999.5}
        found.append(form.format(**values) + "\n")
    return "".join(found)


def by_epoch(subheading, form):
    return "".join(
        subheading.format(PRINTED[date]) + "\n" + lines(form, [r for r in ROWS if r[0] == date])
        for date in DATES
    )


def byte_by_byte(name, *columns):
    rule, start, described = "-" * 80 + "\n", 1, ""
    for width, kind, unit, label in columns:
        described += f"{start:4}-{start + width - 1:3} {kind:<6} {unit:<8} {label:<8} ? A column\n"
        start += width + 1
    title = f"Byte-by-byte Description of file: {name}\n"
    return f"{title}{rule}   Bytes Format Units    Label    Explanations\n{rule}{described}{rule}"


MRT = byte_by_byte(
    "t.txt",
    *[(4, "I4", "yr", "Obs.Y"), (3, "A3", "---", "Obs.M"), (2, "I2", "d", "Obs.D")],
    *[(6, "F6.1", "mJy", "I"), (4, "F4.2", "mas", "r"), (6, "F6.1", "deg", "PA")],
    *[(4, "F4.2", "mas", "MajAxis"), (4, "F4.2", "---", "Ratio"), (3, "I3", "deg", "MajPA")],
)
MRT_ROWS = lines("{year} {month} {day:>2} {mjy:6.1f} {r:4.2f} {eta:6.1f} {size:4.2f} 1.00    ")
DELUXE = r"""\documentclass{aastex631} % 50% of the text & more
\begin{document} Some text, with $a & b$.
\begin{deluxetable*}{lcrrrc}[ht]
\tablecaption{Epoch, flux, $r$, $\theta$ and size of {\bf each} knot\label{tab:1}}
\tablewidth{0pt}
\tablehead{
\colhead{Epoch} & \colhead{Knot} &
\colhead{$S_{15}$\tablenotemark{a}} & \colhead{$r$} & \colhead{$\theta$} & \colhead{$a$} \\
\colhead{} & \colhead{} & \colhead{(mJy)} & \colhead{(mas)} & \colhead{($^\circ$)} &
\colhead{(mas)} \\
\colhead{(1)} & \colhead{(2)} & \colhead{(3)} & \colhead{(4)} & \colhead{(5)} & \colhead{(6)}}
\startdata
ROWS\enddata
\tablenotetext{a}{At 15 GHz, in 2010 & 2011.}
\end{deluxetable*}
"""
TABULAR = r"""\begin{table}\caption{Fits}\begin{tabular}{@{}l*{5}{c}@{}}\toprule
& \multicolumn{3}{c}{Position} & \\ \cmidrule(lr){2-4}
Date & Flux & Core & Position & FWHM \\
& density [Jy] & distance [mas] & angle [\degr] & [$\mu$as] \\ \midrule
ROWS\bottomrule\end{tabular}\end{table}
"""
HEAD = "date,flux,r,eta,size\n"
FORMS = {
    "deluxetable": DELUXE.replace(
        "ROWS",
        lines(r"{once} & {name} & ${mjy} \pm 20$ & {r_} & {eta_} & $<{size}^{{\rm b}}$ \\")
        .replace("...", r"\nodata")
        .replace("-10", "$-$10"),
    ),
    "deluxetable with cutinheads": DELUXE.replace(
        "ROWS",
        by_epoch(r"\cutinhead{{{}}}", r" & {name} & {mjy} & {r} & {eta} & {size} \\[2pt]"),
    ),
    "tabular with a header of three rows": TABULAR.replace(
        "ROWS", lines(r"{date} & {flux}(2) & ${r}^{{+0.1}}_{{-0.2}}$ & {eta} & {size}e3 \\")
    ),
    "rules on the rows' lines": "date & flux & r & eta & size \\\\\n"
    + lines(r"\hline {date} & \textbf{{{flux}}} & {r} & {eta} & {size} \\ \cline{{2-5}}"),
    "rows broken over lines": "\\begin{tabular}{lllll} date & flux & r & eta & size \\\\\n"
    + lines("{date} & {flux} &\n {r} & {eta}\n & {size} \\tabularnewline")
    + "\\end{tabular}",
    "multirow": "date & flux & r & eta & size \\\\\n"
    + lines(r"\multirow{{3}}{{*}}{{{once}}} & {flux} & {r} & {eta} & {size} \\"),
    "dates in multicolumn": "flux & r & eta & size \\\\\n"
    + by_epoch(r"\multicolumn{{4}}{{c}}{{Epoch: {}}} \\", r"{flux} & {r} & {eta} & {size} \\"),
    "AAS machine-readable": "Title: A jet\n" + "=" * 80 + "\n" + MRT + MRT_ROWS,
    "AAS web table": "Table 4\nFitted components\n\nEpoch\tI\tr\tP.A.\tMaj.\tRatio\tMaj. P.A.\t\n"
    "\t(mJy)\t(mas)\t(deg)\t(mas)\t\t(deg)\t\n(1)\t(2)\t(3)\t(4)\t(5)\t(6)\t(7)\t\n"
    + lines("{printed}^a\t{mjy} +or- 3\t{r}\t{eta}\t{size}\t1\tcdots\t"),
    "VizieR": "#Table\tJ_AJ_1_table4:\n#Column\tEpoch\t(A10)\tdate, flux, r, PA, size\n\n"
    'recno;Epoch;S;r;PA;Maj;Tb\n ;"Y:M:D";mJy;mas;deg;mas;10+10K\n--;-----;--;--;---;---;--\n'
    + lines("1;{date};{mjy};{r};{eta};{size};2.5"),
    "IPAC": "\\catalog = jet\n|      date|flux|   r| eta|size|\n"
    + lines(" {date} {flux:4} {r:4} {eta:4} {size:4} "),
    "aligned, date once": "Epoch        Comp  S (Jy)  r (mas)  PA (deg)  d (mas)\n"
    + lines("{once:12} {name:4} {flux:6} {r_:>8} {eta_:>9} {size:8}"),
    "spaces, with errors": "date flux r eta size\n"
    + lines("{printed} {flux} \xb1 0.1 {r} +/- 0.01 {eta} < {size}"),
    "headings of several words": "Date  Flux density  Core distance  Position angle  Size\n"
    + lines("{date} {flux} {r} {eta} {size}"),
    "the author's own rules": "\\begin{tabular}{lllll} date & flux & r & eta & size \\\\\n"
    + lines("\\thinrule\n\\gap{{2pt}}\n{date} & {flux} & {r} & {eta} & {size} \\\\"),
    "spaces, date once": "Epoch ID S r PA size\n"
    + lines("{once} {name} {flux} {r_} {eta_} {size}").replace("...", ". . ."),
    "spaces, date in three columns": "Year Month Day S r PA size\n"
    + lines("{printed} {flux} {r} {eta} {size}"),
    "units under some headings": "# Epoch    ID  S      r      PA     size\n"
    "#              (mJy)  (mas)         (mas)\n" + lines("{date} {name} {mjy} {r} {eta} {size}"),
    "units above the headings": ",mJy,mas,deg,\n" + HEAD + lines("{date},{mjy},{r},{eta},{size}"),
    "aligned on the point": r"\begin{tabular}{l*{1}{c}r@{.}lp{1cm}l}"
    + r"date & r & \multicolumn{2}{c}{flux} & eta & size \\"
    + lines(r"{date} & {r} & FLUX{flux} & {eta} & {size} \\")
    .replace("FLUX1.", "1&")
    .replace("FLUX0.", "0&")
    .replace("-10", "--10"),
    "AASTeX decimals": r"\begin{deluxetable}{lDDll}\tablehead{\colhead{date} & \twocolhead{flux} &"
    + r"\multicolumn2c{r} & \colhead{eta} & \colhead{size}} \decimals \startdata "
    + lines(r"{date} & {flux} & {r} & {eta} & {size} \\"),
    "theta turns the ellipse": "date,S,r,PA,maj,min,theta\n"
    + lines("{date},{flux},{r},{eta},{size},0.1,20"),
    "date once": HEAD + lines("{once},{flux},{r},{eta},{size}"),
    "ditto marks": HEAD + lines("{once},{flux},{r},{eta},{size}").replace("\n,", "\n\u2033,"),
    "date on its own line": HEAD + by_epoch("{},,,,", ",{flux},{r},{eta},{size}"),
    "date on its own line, spaces": "flux r eta size\n" + by_epoch("{}", "{flux} {r} {eta} {size}"),
    "core without a position": HEAD + lines("{date},{flux},{r_},{eta_},{size}"),
    "core without east and north": "date,flux,\u0394\u03b1,\u0394\u03b4,size\n"
    + lines("{date},{flux},{east},{north},{size}").replace("0.0,0.0", "\u2014,\u2014"),
    "year, month and day": "Y,M,D,flux,r,eta,size\n"
    + lines("{year},{month},{day},{flux},{r},{eta},{size}"),
    "day of the year": "Year,DOY,flux,r,eta,size\n" + lines("{year},{doy},{flux},{r},{eta},{size}"),
    "JD with an offset": "JD-2450000,flux,r,eta,size\n" + lines("{short},{flux},{r},{eta},{size}"),
    "PA twice": "date,S,r,PA,Maj,Ratio,PA\n" + lines("{date},{flux},{r},{eta},{size},0.8,30"),
    "the ellipse first": "date,S,Maj,Min,PA,r,PA\n"
    + lines("{date},{flux},{size},0.1,30,{r},{eta}"),
    "theta is the size": "date,S,r (mas),\u03c6 (\xb0),\u03b8 (mas)\n"
    + lines("{date},{flux},{r},{eta},{size}"),
    "d is the distance": "date,S,d,\u0398,a\n" + lines("{date},{flux},{r},{eta},{size}"),
    "RA and Dec in mas": "MJD,S,RA (mas),Dec (mas),FWHM\n"
    + lines("{mjd},{flux},{east},{north},{size}"),
    "a header after a page break": "".join(
        "date,flux,r,eta,size\n,mJy,mas,deg,mas\n" + lines("{date},{mjy},{r},{eta},{size}", part)
        for part in (ROWS[:4], ROWS[4:])
    ),
}


def read(text, name="t.txt"):
    Path(name).write_text(text)
    return read_catalogue([name])


def assert_jet(catalogue, rows=ROWS):
    assert catalogue.texts("date") == [row[0] for row in rows]
    for name, column in zip(("flux", "r", "eta", "size"), list(zip(*rows))[2:], strict=True):  # noqa: B905
        assert catalogue.numbers(name) == pytest.approx(column), name


@pytest.mark.parametrize("form", FORMS)
def test_as_papers_print_it(form):
    catalogue = read(FORMS[form])
    assert_jet(catalogue)
    assert catalogue.warnings + groups(catalogue)[1] == []


@pytest.mark.parametrize("name", ["t.txt", "t.txt.gz"])
def test_cds_table_is_described_by_its_readme(name):
    Path("ReadMe").write_text("J/AJ/1/1 A jet\n" + "=" * 80 + "\n" + MRT)
    Path(name).write_bytes((gzip.compress if name.endswith("gz") else bytes)(MRT_ROWS.encode()))
    assert_jet(read_catalogue([name]))


def test_a_date_printed_once_in_a_table_in_memory():
    assert_jet(read_catalogue([Table.read(FORMS["date once"], format="ascii.csv")]))


PLAIN = HEAD + lines("{date},{flux},{r},{eta},{size}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[
            (PLAIN.replace(DATES[1], DATES[1] + time), "line 5.*is no date")
            for time in ("T47:00", "T24:30", " 12:75", "T12:00:99", " 15:00 pm", "T12:00+27:00")
        ],
        (PLAIN.replace(DATES[1], "2010-02-30"), "line 5.*is no date"),
        (PLAIN.replace(DATES[1], "", 1), "line 5.*needs its date"),
        (FORMS["day of the year"].replace("2011,68", "2011,366"), "line 8.*is no date"),
        (FORMS["a header after a page break"].replace(",mJy", ",Jy", 1), "line 8 has units"),
        (FORMS["deluxetable"].replace("$-$105", r"\minus105"), r"line 15, column 'theta.*minus"),
        (FORMS["deluxetable"].replace("K1 &", "K1 & 7 &", 1), "line 14 has 7 cells"),
        ("# date S r PA size\n#  mJy mas deg mas\n2010.5 9 0 0 1", "line 2 has 4 units for 5"),
        (FORMS["PA twice"].replace("r,PA", "r,w"), "no column for eta"),
        (FORMS["spaces, with errors"].replace(" -100", "", 1), "line 3 has 4 cells"),
    ],
)
def test_a_slip_is_refused_with_its_line(text, message):
    with pytest.raises(RuntimeError, match=message):
        read(text)


def test_a_forgotten_position_is_no_core():
    found, warnings = groups(read(PLAIN.replace("0.3,0.5,-100", "0.3,,")))
    assert len(found[0].rows) == 8 and "for want of a position" in warnings[0]


TWO = {  # a header, and the rows of a source called NAME
    "once": ("source," + HEAD, "NAME" + lines(",{once},{flux},{r},{eta},{size}")),
    "called Name": ("Name," + HEAD, lines("NAME,{date},{flux},{r},{eta},{size}")),
    "in subheadings": (HEAD, "NAME" + PLAIN[len(HEAD) - 1 :]),
    "aligned": (
        "source date flux r eta size\n",
        lines("NAME  {date}  {flux}  {r:4}  {eta:4}  {size}"),
    ),
}


@pytest.mark.parametrize("form", TWO)
def test_sources_are_kept_apart(form):
    header, rows = TWO[form]
    catalogue = read(header + rows.replace("NAME", "3C 279") + rows.replace("NAME", "OJ 287"))
    assert_jet(catalogue, ROWS * 2)
    assert catalogue.texts("source") == ["3C 279"] * 9 + ["OJ 287"] * 9


def test_bands_in_subheadings_are_kept_apart():
    text = HEAD + "".join(band + PLAIN[len(HEAD) - 1 :] for band in ("15 GHz", "43 GHz"))
    assert [group.band for group in groups(read(text))[0]] == ["15 GHz", "43 GHz"]


def named(core, first, second):
    text = "date,track,flux,r,eta,size\n" + lines("{date},{name},{flux},{r},{eta},{size}")
    return text.replace(",C,", f",{core},").replace("K1", first).replace("K2", second)


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (("C", "K1", "K2"), [0, 1, 2]),
        (("Core", "C7", "C3"), [0, 7, 3]),
        (("A", "B", "C"), [0, 1, 2]),  # here C is a knot
        (("A0", "A1", "B1"), [0, 1, 2]),
        (("0", "4", "4a"), [0, 4, 5]),
        (("D", "a", "A"), [0, 2, 1]),
        (("C", "?", "K2"), [0, -2, 2]),
    ],
)
def test_named_tracks(names, numbers):
    catalogue = read(named(*names))
    assert catalogue.table["track"].tolist() == numbers * 3
    own = {n: name for n, name in zip(numbers, names, strict=True) if name not in "04?"}
    assert groups(catalogue)[0][0].names == own and catalogue.warnings == []


def test_a_name_printed_once_holds_for_its_track():
    rows = sorted(ROWS, key=lambda row: row[1])
    text = lines("{name},{date},{flux},{r},{eta},{size}", rows).split("\n")
    text = [line if DATES[0] in line else line[line.find(",") :] for line in text]
    assert read("track," + HEAD + "\n".join(text)).table["track"].tolist() == sorted([0, 1, 2] * 3)


def test_a_core_off_the_origin_is_found_with_a_warning():
    catalogue = read(named("D", "B", "A").replace("1.2,0,0", "1.2,0.02,30"))
    assert catalogue.table["track"][0] == 0 and "'D' is taken for the core" in catalogue.warnings[0]


def test_an_edited_output_keeps_its_names():
    table = read(named("C", "B", "K7")).table
    table["track"] = ["0", "7", "B", "0", "8", "", "0", "8", "7"]  # by number, by name, emptied
    found = read_catalogue([table])
    assert found.table["track"].tolist() == [0, 7, 8, 0, 8, -2, 0, 8, 7]
    assert found.texts("track_name") == ["C", "K7", "B", "C", "B", "", "C", "B", "K7"]


def write_models(form, tail=""):
    for date in DATES:
        year, month, day = date.split("-")
        path = Path("models", form.format(year, month, day, PRINTED[date][5:8], MJD[date]))
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = [row for row in ROWS if row[0] == date]
        path.write_text("! Flux\n" + lines("{flux}v {r}v {eta}v {size}v 1 0 1" + tail, rows))


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("0851+202.u.{0}_{1}_{2}.mod", "0851+202 U"),
        ("J2005+7752_S_{0}_{1}_{2}_pet.mfit", "J2005+7752 S"),
        ("3C454.3-{0}{1}{2}-43GHz.gmod", "3C454.3 43 GHz"),
        ("OJ287_{2}{3}{0}.mod", "OJ287"),
        ("2021+614_{0}{3}{2}.MOD", "2021+614"),
        ("bm{4}_{0}-{1}-{2}.mod", ""),
        ("3C279_MJD{4}.mod", "3C279"),
        ("{0}.{1}.{2}/final.mod", ""),
    ],
)
def test_folder_of_difmap_models(form, name):
    write_models(form)
    Path("models/._x.mod").write_bytes(b"\0\5")
    Path("models/clean_2010_01_05.mod").write_text("0.01 0.1 20\n" * 50)
    catalogue = read_catalogue(listed("models"))
    assert_jet(catalogue, sorted(ROWS, key=lambda r: catalogue.texts("date").index(r[0])))
    assert [group.name for group in groups(catalogue)[0]] == [name]
    assert ["CLEAN" in warning for warning in catalogue.warnings] == [True]


def test_models_of_several_sources_and_bands_are_kept_apart():
    write_models("a_{0}{1}{2}.mod", " 1.5e10 0")
    write_models("a_{0}{1}{2}_second.mod", " 4.3e10 0")
    write_models("b_{0}{1}{2}.mod", " 1.5e10 0")
    found, warnings = groups(read_catalogue(listed("models")))
    assert [group.name for group in found] == ["a 15 GHz", "a 43 GHz", "b 15 GHz"] and not warnings


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (PLAIN, ""),
        (named("C", "K1", "K2").replace("1.2,0,0", "1.2,0.3,-100"), ""),
        (HEAD + lines("{date},{flux},{r},{eta},{size}", KNOTS), "no rows for the core"),
        ("track," + HEAD + lines("{name},{date},{flux},{r},{eta},{size}", KNOTS), "No row is"),
    ],
)
def test_a_table_with_no_core_rows_is_noticed(text, reason):
    (group,), _ = groups(read(text))
    found = why_no_core(group.campaign, group.labels)
    assert reason in found and bool(found) == bool(reason)
