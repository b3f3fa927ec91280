"""Sizes and brightness temperatures, from components whose own shape is known."""

import math

import numpy as np
import pytest

from cetasks.core.model.gaussians import Ellipse, pack
from cetasks.measure.jet import jet_table
from cetasks.measure.result import Component, Measured

BEAM = Ellipse(1.5e-3, 0.3e-3, 10)
PIXEL = 1e-4


def row_for(own, noise=1e-4, shape_error=1e-4):
    """One jansky at 5 GHz; `own` is in milliarcseconds."""
    size = Ellipse.from_covariance(own.scaled(1e-3).covariance + BEAM.covariance)
    peak = BEAM.area / size.area
    gaussian, nothing = pack(peak, (0, 0), size.covariance / PIXEL**2), np.zeros(2)
    measured = Measured(peak, noise), Measured(1.0, noise), nothing, (0.0, 0.0), nothing
    component = Component(gaussian, PIXEL * np.eye(2), "", *measured, size, size, None, own, 0.0)
    matrix = np.diag([noise] * 3 + [shape_error] * 3) ** 2
    return jet_table([component], matrix, np.array([noise]), BEAM, 5e9)[0]


@pytest.mark.parametrize("own", [Ellipse(0.4, 0.4, 0), Ellipse(0.8, 0.2, 100), Ellipse(2, 1, 45)])
def test_size_and_temperature_are_the_sources_own_in_any_beam(own):
    row = row_for(own)
    assert row.size.value == pytest.approx(math.sqrt(own.major * own.minor))
    assert row.tb.value == pytest.approx(1.222e12 / 25 / own.major / own.minor, rel=1e-3)
    assert not row.unresolved and 0 < row.size.error < 1e-3


def test_papers_size_is_right_only_for_the_beams_shape():
    like_the_beam = row_for(Ellipse(1.0, 0.2, 10))
    assert like_the_beam.paper_size.value == pytest.approx(like_the_beam.size.value)
    assert row_for(Ellipse(0.4, 0.4, 0)).paper_size.value > 0.55


def test_an_open_axis_counts_at_its_upper_limit():
    """Each pixel variance has the error 0.5, so a squared axis has 8 ln(2) 0.1^2 times that."""
    row = row_for(Ellipse(0.05, 0.05, 0), noise=1e-4, shape_error=0.5)
    upper = 0.05**2 + 2 * 8 * math.log(2) * 0.1**2 * 0.5
    assert row.unresolved and row.is_pointlike and upper > 10 * row.resolution_limit.value**2
    assert row.tb.value == pytest.approx(1.222e12 / 25 / upper, rel=0.3)


def test_a_fixed_point_has_the_limit_that_its_peak_allows():
    row = row_for(Ellipse(0, 0, 0), noise=0.01, shape_error=0.0)
    assert row.tb.value == pytest.approx(1.222e12 / 25 / (4 * 0.01 * 1.5**2), rel=1e-3)


@pytest.mark.parametrize(("own", "error"), [(Ellipse(0.8, 0, 100), 1e-4), (Ellipse(5, 5, 0), 1e3)])
def test_a_line_or_a_wide_uncertain_component_is_not_pointlike(own, error):
    row = row_for(own, shape_error=error)
    assert row.unresolved and not row.is_pointlike


def test_source_resolved_one_way_has_a_limit_from_its_length():
    row = row_for(Ellipse(0.8, 0, 100))
    assert row.unresolved and row.size.value == 0 and row.size.error > 0
    limit = row.resolution_limit.value
    assert row.tb.value == pytest.approx(1.222e12 / 25 / 0.8 / limit, rel=1e-3)
