"""Keys and names, however they are spelled."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable

from popsim.errors import InputError
from popsim.formats.text import first_few, tidy

_LETTER_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_GREEK = str.maketrans(dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _LETTER_NAMES.split(), strict=True)))
_BRITISH = {"neighbor": "neighbour", "center": "centre", "color": "colour"}


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """The form that all spellings of a name share: `Σ-x`, `σ x` and `sigma_X` give `sigma_x`."""
    # NFKC turns the micro sign, and the italic and variant letters of PDFs, into plain ones.
    name = unicodedata.normalize("NFKC", tidy(name)).casefold().translate(_GREEK)
    name = re.sub(r"[-\s]+", "_", name.strip())
    for american, british in _BRITISH.items():
        name = name.replace(american, british)
    return name


def match_name(written: str, known: Iterable[str]) -> str | None:
    """The known name that `written` spells, or None. An exact match wins; a tie is refused."""
    names = dict.fromkeys(known)
    if written in names:
        return written
    folded = fold(written)
    matches = [name for name in names if fold(name) == folded]
    if len(matches) > 1:
        raise InputError(
            f"is ambiguous: {written} could be {' or '.join(matches)}. Write one of them exactly."
        )
    return matches[0] if matches else None


def suggestion(written: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(dict.fromkeys(known))
    if not names:
        return "There are none to choose from."
    by_fold = {fold(name): name for name in reversed(names)}
    if close := difflib.get_close_matches(fold(written[:100]), by_fold, n=1, cutoff=0.7):
        return f"Did you mean {by_fold[close[0]]}?"
    return f"Choose from {first_few(names)}."
