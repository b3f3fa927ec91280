"""Polarisation that is not in the sky's frame, narrow channels, and what a sky model loses."""

import numpy as np
import pytest

from cetasks import ceuvfit
from cetasks.casa.bootstrap import standard_tasks
from cetasks.casa.session import Session
from validation.visibility.predicted import predicted

ONE = {"ncomp": 1, "comptype": "point", "errormode": "covariance"}


def warned(**arguments):
    return " ".join(ceuvfit("a.ms", **ONE, **arguments)["ce"]["warnings"])


@pytest.mark.parametrize(
    ("feeds", "stokes"), [("RR RL LR LL", "IQU"), ("XX XY YX YY", "IQUV"), ("XX XY YX YY", "IQ")]
)
def test_polarisation_that_turns_with_the_parallactic_angle_is_named(feeds, stokes):
    predicted("a.ms", [[1, 5, -3]], feeds, channels=1, stokes=(0.05, -0.03, 0))
    assert "parallactic" not in warned(stokes=stokes)
    # CASA's own correction, applied to data that need none, puts the angle in.
    standard_tasks().applycal("a.ms", parang=True, flagbackup=False)
    assert "turns with the parallactic angle" in warned(stokes=stokes)


@pytest.mark.parametrize("turns", [False, True])
def test_a_source_whose_own_polarisation_changes_is_not_blamed_on_the_feeds(turns):
    predicted("a.ms", [[1, 5, -3]], "RR RL LR LL", channels=1, stokes=(0.05, -0.03, 0))
    with Session() as session:
        table = session.tool("table")
        table.open("a.ms", nomodify=False)
        data, time = table.getcol("CORRECTED_DATA"), table.getcol("TIME")
        flare = np.exp(-(((time - time.mean()) / 1800) ** 2))
        change = np.exp(2j * flare) if turns else 1 + 3 * flare
        data[1:3] *= np.array([change, change.conj()])[:, None]
        table.putcol("CORRECTED_DATA", data)
    found = warned(stokes="IQU")
    assert "turns with the parallactic" not in found
    assert ("changes with time" in found) == turns


def test_a_sky_model_says_that_it_loses_the_spectrum_of_the_polarisation():
    predicted("a.ms", [[1, 5, -3]], steps=4, index=-2, stokes=(0.3, 0, 0.3))
    assert "DP3" in warned(stokes="IV", exportfiles=["a.SKYMODEL"])
    assert "DP3" not in warned(stokes="I", exportfiles=["a.skymodel"])
    assert "DP3" not in warned(stokes="IQU", exportfiles=["a.skymodel"], spectrum="flat")
    assert "DP3" not in warned(stokes="IQU", exportfiles=["a.cl"])


def test_narrow_channels_keep_their_frequencies_in_the_table():
    predicted("a.ms", [[1, 0, 0]], channels=8, steps=4)
    frequencies = 345.796e9 + 3815.0 * np.arange(8)
    with Session() as session:
        table = session.tool("table")
        table.open("a.ms/SPECTRAL_WINDOW", nomodify=False)
        table.putcell("CHAN_FREQ", 0, frequencies)
    ceuvfit("a.ms", **ONE, chanbin=1, binfile="a.csv")
    found = np.genfromtxt("a.csv", delimiter=",", names=True)["frequency"]
    assert found == pytest.approx(frequencies, abs=1)
