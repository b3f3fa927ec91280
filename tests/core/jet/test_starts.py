"""The epochs' own fits, and jets that start from the linker's tracks or are bound by the user's."""

from dataclasses import replace

import numpy as np
import pytest
from moving import BEAM, INNER, OUTER, TIMES, jet_of, objective_of, observe, problem_of, table_of

from cetasks.core.jet import starts
from cetasks.core.jet.edits import Edits
from cetasks.core.jet.separate import components_of, fit_epoch
from cetasks.core.jet.solution import solve
from cetasks.core.track.link import Links


def test_an_epochs_own_fit_resolves_a_blend_and_measures_the_noise():
    true = jet_of(
        OUTER, (0.3, (0.2, 0.15), (0, 0), 0.1), (0.05, (-3, 4), (0, 0), 1.0), times=TIMES[:1]
    )
    fit = fit_epoch(observe(true)[0])
    found, expected = components_of([fit], TIMES[:1]), table_of(true)[0]
    found, expected = (one.take(np.argsort(-one.flux)) for one in (found, expected))
    np.testing.assert_allclose(found.flux, expected.flux, atol=0.02)
    np.testing.assert_allclose(found.position[:3], expected.position[:3], atol=0.02)
    np.testing.assert_allclose(found.size[:3], expected.size[:3], atol=0.03)
    assert fit.likelihood.variance == pytest.approx(1, abs=0.3)


def test_linked_components_become_the_same_sky_and_the_faintest_are_left_out():
    true = jet_of(INNER, OUTER, (0.0, (0, 3), (0, 0), 0.3))
    true.flux[2, 3] = 0.05
    found, labels = table_of(true := true.at(true.vector))
    labels[labels == 3] = -1
    links = Links(
        labels, np.ones(len(labels)), np.array([0, 0, 0, np.nan, 0, 0], complex), np.zeros(6)
    )
    jet = starts.with_linked(starts.core_alone(found, links), found, labels, 9)
    lit = true.flux > 0
    np.testing.assert_allclose(jet.sources[lit], true.sources[lit], atol=1e-9)
    np.testing.assert_array_equal(jet.flux > 0, lit)
    np.testing.assert_allclose(jet.paths[3, 1], (0, 0.4), atol=0.01)  # as fast as the others
    fewer = starts.with_linked(jet.without(*jet.knots), found, labels, 1)
    np.testing.assert_allclose(fewer.paths, true.paths[:2], atol=1e-9)


def test_the_users_tracks_are_laid_on_epochs_whose_brightest_feature_is_no_core():
    true = jet_of((2.0, *INNER[1:]), OUTER)
    table, labels = table_of(true)
    shifts = np.linspace(-1, 1, 6) * (1 + 2j)
    edits = Edits.on_epochs(table, 3 * labels, TIMES)
    jet = starts.from_edits(edits, table.counted_from(-shifts), BEAM, None)
    assert list(jet.labels) == [0, 3, 6]
    np.testing.assert_allclose(jet.frames[:, :2] @ [1, 1j], shifts, atol=1e-9)
    np.testing.assert_allclose(jet.paths, true.paths, atol=1e-9)


def test_a_table_has_a_say_only_in_its_own_epochs():
    table, labels = table_of(jet_of(OUTER, INNER))
    labels[(labels == 1) & (table.epoch == 1)] = -1
    moved = replace(table, times=np.add(TIMES, [0.004, 0, 0, 0, 0.1, 0.1]))
    edits = Edits.on_epochs(moved, labels, TIMES)
    assert list(edits.epoch_of) == [0, 1, 2, 3, -1, -1] and edits.unlinked == {3}
    jet = starts.from_edits(edits, table, BEAM, np.zeros((6, 2)))
    jet = jet.with_knot(jet.placed[:, 2], np.ones(6))  # the search's, on top of the user's
    shines = edits.imposed(jet, np.ones((6, 5), bool), BEAM)
    expected = [[1] * 6, [1, 0, 1, 1, 1, 1], [1] * 6, [0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1]]
    np.testing.assert_array_equal(shines.T, expected)


@pytest.mark.parametrize(("offset", "left"), [(0.1, 0.0), (0.3, 0.14)])
def test_a_knot_moves_freely_within_its_leeway_and_no_further(offset, left):
    """The leeway is a quarter of 0.64 mas."""
    true, given = jet_of((0.02, *OUTER[1:])), jet_of((0.02, (2.4 + offset, 1.8), *OUTER[2:]))
    edits = Edits.on_epochs(*table_of(given), TIMES)
    start = replace(given, labels=np.arange(2))
    jet = replace(objective_of(true, noisy=False), edits=edits).fit(start)[0]
    np.testing.assert_allclose((jet.placed - true.placed)[:, 1, 1], left, atol=0.01)


def test_a_row_without_flux_is_kept_and_disputed():
    true, given = jet_of(OUTER), jet_of(OUTER)
    true.flux[5, 1] = 0
    edits = Edits.on_epochs(*table_of(given), TIMES)
    solution = solve(problem_of(true.at(true.vector), edits=edits, counts=range(1, 2)))
    assert solution.shines.all() and np.argwhere(solution.disputed).tolist() == [[5, 1]]
