import pytest

from metapop.habitat import units


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("mi", "km", 1.609344),
        ("Feet", "metres", 0.3048),
        ("US survey foot", "m", 0.3048006096012192),
        ("acres", "m^2", 4046.8564224),
        ("sq. km", "Hectares", 100),
        ("square miles", "acre", 640),
        ("m²", "ha", 1e-4),
    ],
)
def test_defined_factors(source, target, factor):
    assert units.factor(source, target) == factor


def test_quantities():
    assert units.parse_length("500m") == (500, "m")
    assert units.parse_length(" 1.5e3 km ") == (1500, "km")
    assert units.parse_length("1e3") == (1000, None)
    assert units.parse_area("20 km2") == (20, "km2")


@pytest.mark.parametrize("text", ["", "km", "5 ha", "1,5km", "5 ms", "1e999", "nan"])
def test_bad_lengths(text):
    with pytest.raises(ValueError, match="--scale"):
        units.parse_length(text, "--scale")
