"""Other programs' catalogues as estimates: their further columns move and refuse nothing."""

import maps
import pytest
from astropy.wcs import WCS

from cetasks import cefit

SHAPE = "peak,major (arcsec),minor (arcsec),pa (deg)", "0.5,8,6,115"
WORLD = WCS(maps.header((64, 64)), fix=False).pixel_to_world_values(*maps.PAIR[1][1:3])
PLACE = "name,ra,dec", "star,{:.8f},{:.8f}".format(*map(float, WORLD))


def fitted(*parts):
    lines = (",".join(cells) for cells in zip(*parts, strict=True))
    return cefit(maps.make(sources=maps.PAIR), estimates=maps.text("\n".join(lines), "list.csv"))


@pytest.mark.parametrize(
    "more",
    [
        ("x_offset_arcsec,y_offset_arcsec", "20,22"),
        ("x (arcsec),y (arcsec)", "20,22"),
        ("x_tile,y_tile", "20,22"),
        ("xray_flux", "20"),
        ("flags", "0"),
        ("flag", "True"),
        ("quality_flag", "A"),
    ],
)
def test_further_columns_are_left_unused_and_named(more):
    result = fitted(PLACE, SHAPE, more)
    assert maps.fitted(result)[0] == pytest.approx(maps.PAIR[1], rel=0.05)
    assert maps.errors(result).all() and more[0].split(",")[0] in result["ce"]["warnings"][0]


def test_offsets_alone_are_no_pixels():
    with pytest.raises(RuntimeError, match="estimates"):
        fitted(SHAPE, ("x_offset,y_offset", "20,22"))


@pytest.mark.parametrize(
    "parts",
    [[PLACE], [PLACE, ("flux", "1")], [("x,y", "20,22")], [("ra,dec", "10:00:00,-30:00:00")]],
)
def test_a_list_of_places_is_told_its_missing_columns(parts):
    with pytest.raises(RuntimeError, match=r"no column for .*major, minor, pa.*ceflux"):
        fitted(*parts)
