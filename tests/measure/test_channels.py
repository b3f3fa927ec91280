"""A cube's warnings name their channels, and each is given once."""

from pathlib import Path

import maps

from cetasks import cefit
from cetasks.measure.channels import by_channel

LEFT = "Emission is left: {}. Try more components."


def test_a_warning_that_differs_only_in_its_figures_comes_once():
    one = LEFT.format("a peak of 1e-05 (9 sigma) at pixel (1, 2)")
    many = LEFT.format(
        "peaks of 3 (8 sigma) at pixel (4, 5), 2 (7 sigma) at pixel (6, 7) and 2 more"
    )
    said = [(0, False, one), (1, False, many), (1, False, "A bowl."), (2, False, one)]
    said += [(3, True, "it is blank"), (4, True, "it is blank"), (7, False, one)]
    assert by_channel(said, True) == [
        f"In channels 0~2, 7 (with the figures of channel 0): {one}",
        "In channel 1: A bowl.",
        "No fit in channels 3~4: it is blank.",
    ]


def test_a_single_map_keeps_its_warnings_as_they_are():
    said = [(0, False, "Component 0 is narrow."), (0, False, "Component 1 is narrow.")]
    assert by_channel(said, False) == [text for _, _, text in said]


def test_the_result_and_the_logfile_of_a_cube():
    sources = [
        [(1, 20, 20, *maps.BEAM), (0.5 * (n in (1, 2)), 45, 40, *maps.BEAM)] for n in range(4)
    ]
    cube = maps.write("cube.fits", list(map(maps.draw, sources)) + maps.noise((4, 64, 64), 0.01, 0))
    found = cefit(cube, logfile="fit.log")["ce"]
    (warning,) = found["warnings"]
    assert warning.startswith("In channels 1~2 ") and "Emission is left" in warning
    assert [len(plane["warnings"]) for plane in found["planes"]] == [0, 1, 1, 0]
    assert Path("fit.log").read_text().count("Emission is left") == 1
    assert cefit(cube, chans="2")["ce"]["warnings"][0].startswith("In channel 2: Emission")
