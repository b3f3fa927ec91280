"""ncomp='auto' on maps that are not ideal, and the warnings about what a fit gets wrong."""

import numpy as np
import pytest
from maps import BEAM, components, draw, fluxes, make, noise, write

from cetasks import cefit
from validation.fields import Field
from validation.synthetic import J2

SHAPE = (160, 160)
RADIUS = np.hypot(*(np.indices(SHAPE) - 80))
SPIRAL = [
    (12.0, 80 + z.real, 80 + z.imag) for z in np.linspace(10, 64, 9) * np.exp(2.4j * np.arange(9))
]


def points(sources, shape=SHAPE):
    return draw([(*source, *BEAM) for source in sources], shape)


def auto(pixels, **arguments):
    return cefit(write("map.fits", pixels), ncomp="auto", **arguments)


def nearest(result, source):
    return min(components(result), key=lambda c: np.hypot(*(c["pixelcoords"] - source[1:3])))


def assert_exactly(result, sources):
    assert len(components(result)) == len(sources)
    for source in sources:
        assert nearest(result, source)["pixelcoords"] == pytest.approx(source[1:3], abs=1.5)


def warning(result, words):
    (text,) = [text for text in result["ce"]["warnings"] if words in text]
    return text


@pytest.mark.parametrize(
    "rise",
    [
        6 ** ((RADIUS / 110) ** 2),
        np.tile(1 + 4 / (1 + np.exp((100 - np.arange(160)) / 10)), (160, 1)),
    ],
    ids=["primary beam", "mosaic"],
)
def test_uneven_noise_rules_the_number_and_the_errors(rise):
    result = auto((points(SPIRAL) + noise(SHAPE, 1, 3)) * rise)
    assert_exactly(result, SPIRAL)
    assert result["ce"]["warnings"] == []
    errors = [nearest(result, s)["peak"]["error"] / rise[int(s[2]), int(s[1])] for s in SPIRAL]
    assert errors == pytest.approx([1] * len(SPIRAL), rel=0.45)


@pytest.mark.parametrize("errormode", ["covariance", "condon"])
def test_a_users_noise_map_sets_the_errors(errormode):
    sources, rms = [(200.0, 30, 80), (200.0, 130, 80)], np.ones(SHAPE)
    rms[:, 80:] = 5
    options = {"noisemap": write("rms.fits", rms), "errormode": errormode}
    result = auto(points(sources) + noise(SHAPE, 1, 1) * rms, **options)
    quiet, noisy = (nearest(result, source)["peak"]["error"] for source in sources)
    assert quiet == pytest.approx(1, rel=0.3) and noisy / quiet == pytest.approx(5, rel=0.15)


def test_artefacts_hide_nothing_beyond_their_reach_and_get_no_component():
    sources = [(3e4, 80, 80), (15.0, 20, 30), (10.0, 135, 140)]
    ripples = noise(SHAPE, 40, 8) * np.exp(-((RADIUS / 12) ** 2))
    assert_exactly(auto(points(sources) + ripples + noise(SHAPE, 1, 2)), sources)


def test_a_source_that_is_no_gaussian_hides_no_faint_one():
    cusp, faint = 3000 / (1 + (RADIUS / 5) ** 2) ** 3, (9.0, 25, 130)
    result = auto(cusp + points([faint]) + noise(SHAPE, 1, 4))
    assert nearest(result, faint)["pixelcoords"] == pytest.approx(faint[1:], abs=1.5)
    assert len(components(result)) <= 5


@pytest.mark.parametrize("seed", range(3))
def test_a_close_double_among_plain_sources_is_split(seed):
    sources = [(500.0, 30, 30), (40.0, 120, 40), (100.0, 80, 120), (40.0, 85, 120)]
    assert_exactly(auto(points(sources) + noise(SHAPE, 1, seed)), sources)


def test_no_component_is_narrower_than_the_beam():
    for component in components(auto(points(SPIRAL) + noise(SHAPE, 1, 5))):
        assert component["shape"]["majoraxis"]["value"] > 0.999 * BEAM[0]
        assert component["shape"]["minoraxis"]["value"] > 0.999 * BEAM[1]


def test_maxcomp_keeps_the_strongest_and_says_what_is_left():
    sources = [(20.0 * (9 - n), x, y) for n, (_, x, y) in enumerate(SPIRAL)]
    result = auto(points(sources) + noise(SHAPE, 1, 6), maxcomp=4)
    assert_exactly(result, sources[:4])
    assert "5 island(s)" in warning(result, "maxcomp=4")


def test_zero_filled_areas_are_blanks_unless_the_call_is_imfits():
    pixels = points(SPIRAL[:2]) + noise(SHAPE, 1, 7)
    result, blanked = (auto(np.where(RADIUS < 40, pixels, fill)) for fill in (0, np.nan))
    assert_exactly(result, SPIRAL[:2])
    assert np.array_equal(fluxes(result), fluxes(blanked))
    name = write("zeros.fits", np.where(RADIUS < 40, pixels, 0))
    assert "Set ncomp" in warning(cefit(name), "exact zeros")
    assert cefit(name, ncomp=2)["ce"]["planes"][0]["noise"] == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("ncomp", [0, 1, "auto"])
def test_a_good_fit_has_no_warning(ncomp):
    for seed in range(4):
        assert cefit(make(seed=seed), ncomp=ncomp)["ce"]["warnings"] == []


@pytest.mark.parametrize("ncomp", [0, 1])
def test_emission_left_is_named_with_its_place(ncomp):
    name = write("map.fits", points([(100, 40, 40), (40, 110, 120)]) + noise(SHAPE, 1, 1))
    result = cefit(name, box="10,10,150,150", ncomp=ncomp)
    assert "(110, 120)" in warning(result, "Emission is left")


def test_a_noisy_edge_is_not_emission_left():
    pixels = (points([(200, 80, 80)]) + noise(SHAPE, 1, 1)) * 8 ** ((RADIUS / 110) ** 2)
    assert cefit(write("map.fits", pixels))["ce"]["warnings"] == []


@pytest.mark.parametrize(("level", "cause"), [(6, "pedestal"), (-6, "negative bowl")])
def test_a_wrong_zero_level_is_named_and_the_advice_mends_it(level, cause):
    pixels = points([(100, 80, 80)]) + draw([(level, 80, 80, 70, 70, 0)], SHAPE)
    name = write("map.fits", pixels + noise(SHAPE, 0.5, 1))
    result = cefit(name, box="60,60,100,100")
    assert "(80, 80)" in warning(result, cause) and "background" in result["ce"]["flags"][0]
    mended = cefit(name, box="70,70,90,90", dooff=True)
    assert components(mended)[0]["flux"]["value"][0] == pytest.approx(100, rel=0.04)
    assert mended["ce"]["warnings"] == []


@pytest.mark.parametrize("width", [30, 500])
def test_a_pedestal_fitted_in_place_of_its_source_is_named(width):
    pixels = points([(30, 80, 80)]) + draw([(8, 78, 83, width, width, 0)], SHAPE)
    result = cefit(write("map.fits", pixels + noise(SHAPE, 0.3, 1)), box="50,50,110,110")
    assert "dooff" in warning(result, "pedestal") and "background" in result["ce"]["flags"][0]


@pytest.mark.parametrize("ncomp", [4, "auto"])
def test_a_pedestal_under_a_large_map_hides_no_source(ncomp):
    sources, shape = [(200.0, 60, 70), (40.0, 200, 220), (25.0, 250, 50)], (300, 300)
    name = write("map.fits", points(sources, shape) + 4 + noise(shape, 1, 1))
    result = cefit(name, ncomp=ncomp)
    for source in sources:
        assert nearest(result, source)["peak"]["value"] == pytest.approx(source[0], abs=3)
    assert warning(result, "dooff")


def test_a_bowl_that_fills_the_map_does_not_pass_for_noise():
    shape = (64, 64)
    pixels = points([(30, 30, 34)], shape) + draw([(-2, 30, 34, 36, 36, 0)], shape)
    assert warning(cefit(write("map.fits", pixels + noise(shape, 0.3, 3))), "negative bowl")


@pytest.mark.parametrize("seed", range(3))
def test_the_wing_of_a_source_among_blanks_gives_no_vast_component(seed):
    sources = [(100.0, 80, 80), (600.0, 125, 125)]
    result = auto(np.where(RADIUS < 60, points(sources) + noise(SHAPE, 1, seed), np.nan))
    assert_exactly(result, sources[:1])
    assert warning(result, "left out") and "(123, 121)" in warning(result, "Emission is left")


def test_a_source_of_the_other_sign_is_named_and_the_advice_finds_it():
    sources = [(300.0, 30, 30), (-250.0, 120, 40), (200.0, 110, 60)]
    pixels = points(sources) + noise(SHAPE, 1, 1)
    assert "(120, 40)" in warning(auto(pixels), "both signs")
    mended = auto(pixels, bounds={"peak": [-1e9, 1e9]})
    assert_exactly(mended, sources)
    assert mended["ce"]["warnings"] == []


@pytest.mark.parametrize("options", [{}, {"comptype": "point"}, {"dooff": True}], ids=str)
@pytest.mark.parametrize("side", [24, 100])
def test_a_model_without_noise_gets_its_own_components(side, options):
    sources = [(2183.0, 0.3 * side, 0.3 * side), (639.0, 0.7 * side, 0.6 * side)]
    assert_exactly(auto(points(sources, (side, side)), **options), sources)


def test_a_faint_source_is_not_stretched_along_the_noise():
    field = Field.of_sources(25, 49, faintest=4).corrected(0.2)
    assert field.score(cefit(field.write("field.fits"), ncomp="auto", maxcomp=60))[1] == 0


def test_a_slightly_wrong_beam_does_not_spoil_an_exact_fit():
    result = auto(
        draw([(2000.0, 80, 80, 0.97 * BEAM[0], 0.97 * BEAM[1], BEAM[2])], SHAPE)
        + noise(SHAPE, 1, 0)
    )
    (component,) = components(result)
    assert component["peak"]["value"] == pytest.approx(2000, abs=4)
    assert component["shape"]["majoraxis"]["value"] == pytest.approx(0.97 * BEAM[0], 0.003)
    assert "narrower_than_beam" in result["ce"]["flags"][0]


def test_the_papers_jet_is_fitted_down_to_the_noise():
    """Its second knot is a little narrower than its core, which is the beam."""
    result = cefit(J2.write("jet.fits", 0), ncomp="auto")
    peaks = sorted(component["peak"]["value"] for component in components(result))
    assert peaks == pytest.approx(sorted(J2.gaussians[:, 0]), abs=0.003)


def test_a_bright_knot_within_the_beam_of_an_imperfect_core_is_found():
    knots = points([(3000, 80, 80), (900, 82.5, 81)])
    rough = knots * (1 + noise(SHAPE, 0.002, 3)) + noise(SHAPE, 1, 1)
    assert sorted(flux[0] for flux in fluxes(auto(rough))) == pytest.approx([900, 3000], rel=0.15)


@pytest.mark.parametrize("by", ["box", "blanks"])
def test_a_cut_source_is_named(by):
    pixels = draw([(100, 80, 80, 12, 9, 90)], SHAPE) + noise(SHAPE, 1, 1)
    pixels[:, 82:] *= np.nan if by == "blanks" else 1
    result = cefit(write("map.fits", pixels), box="40,40,81,120" if by == "box" else "")
    assert "(80, 80)" in warning(result, "past the edge") and "cut" in result["ce"]["flags"][0]


def test_a_fully_held_estimate_beside_a_free_one_has_no_errors():
    sources = [(50, 30, 30), (50, 120, 120)]
    with open("estimates.txt", "w") as file:
        file.write("50, 30, 30, 5arcsec, 4arcsec, 20deg\n")
        file.write("50, 120, 120, 5arcsec, 4arcsec, 20deg, fxyabp\n")
    name = write("map.fits", points(sources) + noise(SHAPE, 1, 1))
    free, held = components(cefit(name, estimates="estimates.txt", errormode="covariance"))
    assert free["peak"]["error"] > 0.5 and held["peak"]["error"] == 0
