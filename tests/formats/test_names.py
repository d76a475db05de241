import pytest

from popsim.errors import InputError
from popsim.formats.names import match_name, suggestion

KNOWN = ["sigma", "mu", "λ", "h_x", "von_neumann", "neighbourhood", "center", "R", "r"]
SPELLINGS = {
    "σ": "sigma", "SIGMA": "sigma", "\u00b5": "mu", "\u03bc": "mu", "𝜇": "mu", "lambda": "λ",
    "H-x": "h_x", "von Neumann": "von_neumann", "neighborhood": "neighbourhood",
    "centre": "center", "R": "R", "r": "r", "sigam": None,
}  # fmt: skip


@pytest.mark.parametrize(("written", "name"), SPELLINGS.items())
def test_a_name_is_found_however_it_is_spelled(written, name):
    assert match_name(written, iter(KNOWN)) == name


def test_a_spelling_of_two_names_is_refused():
    with pytest.raises(InputError, match="could be Delta or delta"):
        match_name("δ", ["Delta", "delta"])


def test_the_nearest_name_is_suggested_or_else_all_are_listed():
    assert suggestion("sigam", KNOWN) == "Did you mean sigma?"
    assert suggestion("zzz", ["a", "b", "c"]) == "Choose from a, b, c."
