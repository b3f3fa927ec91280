"""The numerical core, on arrays: finding the best fit and the number of components."""

import subprocess
import sys

import numpy as np
import pytest

from cetasks.core.image.automatic.evidence import ImageEvidence
from cetasks.core.image.finding.islands import Island
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solve import Prepared, solve
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import pack, render
from cetasks.core.model.space import Model
from cetasks.core.search.order import prune
from validation.synthetic import EAST_LEFT, J1, J2, J3, OJ287_TWIN, Jet, random_jet

PAPER_JETS = pytest.mark.parametrize(
    "jet", [J1, J2, J3, OJ287_TWIN], ids=["J1", "J2", "J3", "OJ287"]
)
AUTO = Strategy(range(1, 21), automatic=True)


def fit(jet, plane, strategy=None, seed=0):
    count = len(jet.gaussians)
    return solve(
        Problem(plane, EAST_LEFT, jet.beam),
        strategy or Strategy(range(count, count + 1), seed=seed),
    )


def beats_truth(jet, seed):
    plane = jet.noisy(seed)
    model = render(fit(jet, plane, seed=seed).gaussians, jet.shape)
    return np.sum((plane - model) ** 2) <= np.sum((plane - jet.clean()) ** 2)


def test_core_imports_no_casa(child_env):
    code = "import sys, cetasks.core.image.solve; sys.exit('casa' in str(list(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], env=child_env).returncode == 0


@PAPER_JETS
def test_noisy_paper_jets_reach_the_best_fit(jet):
    assert all(beats_truth(jet, seed) for seed in range(20))


@pytest.mark.parametrize("knots", [5, 8, 12, 16])
def test_random_jets_reach_the_best_fit(knots):
    assert all(beats_truth(random_jet(knots, seed), seed) for seed in range(5))


@PAPER_JETS
def test_auto_counts_the_paper_jets(jet):
    counts = [len(fit(jet, jet.noisy(seed), AUTO).model) for seed in range(20)]
    assert counts.count(len(jet.gaussians)) >= 19


def test_auto_counts_random_jets():
    jets = [(random_jet(knots, seed), seed) for knots in range(1, 9) for seed in range(3)]
    right = [len(fit(jet, jet.noisy(seed), AUTO).model) == len(jet.gaussians) for jet, seed in jets]
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize(
    ("place", "why"), [((11, 71), "coincided"), ((24, 10), "consistent with zero")]
)
def test_spare_component_is_dropped(place, why):
    scaled = NormalisedImage(Problem(J1.noisy(0), EAST_LEFT, J1.beam))
    gaussians = np.vstack([J1.gaussians, pack(1e-4, place, J1.beam)]) / [
        scaled.scale,
        1,
        1,
        1,
        1,
        1,
    ]
    background = Background(scaled)
    whole = Island.whole(scaled, background)
    evidence = ImageEvidence(scaled, background, whole, scaled.plane, scaled.space)
    model = Model.empty().plus(scaled.space.params(gaussians))
    search = Prepared(scaled, background, background, None, range(4, 5)).search(
        np.random.default_rng(0), 1.0
    )
    model, notes = prune(search, evidence, evidence.assess(model), 1)
    assert len(model) == 3 and why in notes[-1]


def test_auto_finds_nothing_in_noise():
    sky, refused = Jet(np.empty((0, 6)), (64, 64), J2.beam, 1.0), 0
    for seed in range(100):
        try:
            fit(sky, sky.noisy(seed), AUTO)
        except NoFit as reason:
            refused += "noise alone" in str(reason)
    assert refused >= 98


def test_sprod_improves_on_least_squares_by_its_own_measure():
    plane = J2.noisy(0)
    fits = [fit(J2, plane, Strategy(range(5, 6), objective=name)) for name in ("lsq", "sprod")]
    lsq, sprod = (Moments.of(plane - render(found.gaussians, J2.shape)) for found in fits)
    assert lsq.log_objective("lsq") < sprod.log_objective("lsq")
    assert sprod.log_objective("sprod") < lsq.log_objective("sprod")
