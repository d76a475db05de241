"""Columns of a list of points that only name the points, told apart from misspelt keys."""

import difflib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.errors import InputError
from popsim.formats.names import fold
from popsim.formats.numbers import NUMBER, ungrouped
from popsim.formats.tables.cells import WORDS
from popsim.formats.text import excerpt, tidy
from popsim.metrics.outcomes import objects
from popsim.metrics.sweeps.table import LABELS, as_text
from popsim.models.library import builtin_names
from popsim.spec.experiment import Experiment
from popsim.spec.kernels import KERNELS
from popsim.spec.merge import SECTION_KEYS
from popsim.spec.resolve import say_once
from popsim.spec.starts import SHAPES
from popsim.spec.vary import find_key
from popsim.validation import entries, plain

# Headings that mean a label, even over numbers.
_USUAL_HEADING = re.compile(
    r"(?:.+[_.])?(?:id|label|name)s?"
    r"|(?:scenario|site|plot|place|case|treatment|species|note|comment)s?"
)
_MARKED = re.compile(r"labels?\.(.+)", re.IGNORECASE | re.DOTALL)
_DATE = re.compile(r"[0-9]+([-/])[0-9]+\1[0-9]+|[0-9]{4}[-/][0-9]+")  # not arithmetic
_WITH_UNIT = re.compile(r"[-+]?[0-9][0-9.,]*(?: ?/ ?| )[^\W\d]\S*(?: per \S+)?")
_FILE = re.compile(r".+\.(?:asc|tiff?|npy|csv|ya?ml)", re.IGNORECASE)
# Words that keys take as values.
_CHOICES = {*KERNELS, *SHAPES, "absorbing", "reflecting", "periodic", "moore", "von_neumann"}
SIMILAR = 0.75  # as difflib measures it: two swapped letters in a word of four
NEARLY_SAME = 0.85  # one letter more or less, as with a column `site` for a parameter `sites`
JUDGED_CELLS = 30  # the rows that a table's reader has seen when it must choose


def is_label(experiment: Experiment, heading: str, cells: Sequence[Any] | np.ndarray) -> bool:
    """A heading that is no key marks a label if it says so, or if nothing suggests a key.

    Mistaking a key for a label would run every point with that key's default.
    """
    if _MARKED.fullmatch(heading):
        return True
    try:
        find_key(experiment, heading)
        return False
    except InputError:
        pass
    name, keys = fold(heading), _key_names(experiment)
    quantities = map(fold, (*experiment.settings.params, *experiment.settings.define))
    if name in keys or re.split("[._]", name)[0] in keys:
        return False
    if difflib.get_close_matches(name[:100], list(quantities), cutoff=NEARLY_SAME):
        return False
    if _USUAL_HEADING.fullmatch(name):
        return True
    filled = [cell for cell in cells[:JUDGED_CELLS] if _text(cell)]
    if difflib.get_close_matches(name[:100], keys, cutoff=SIMILAR):
        return False
    if filled and 2 * sum(_could_be_value(experiment, cell) for cell in filled) >= len(filled):
        return False
    note = f"The column {excerpt(heading)} is not a key, so it only labels the points."
    say_once(experiment.source, note)
    return True


def label_key(heading: str) -> str:
    """What results call a column of labels: `labels.site` for `site`."""
    marked = _MARKED.fullmatch(heading)
    return LABELS + (marked[1] if marked else heading)


def label_column(cells: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Labels are always text, so that plot 007 keeps its zeros."""
    return objects(list(map(_text, cells.tolist() if isinstance(cells, np.ndarray) else cells)))


def _text(cell: Any) -> str:
    is_missing = cell is None or (isinstance(cell, float) and math.isnan(cell))
    return "" if is_missing else as_text(cell)


def _key_names(experiment: Experiment) -> set[str]:
    """Keys at any depth, since people write `boundary` for `space.boundary`."""
    settings = {**plain(experiment.settings), "model": None, "sweep": None}
    optional = (key for keys in SECTION_KEYS.values() for key in keys)
    paths = (
        path for path, _ in entries(settings) if path and all(isinstance(p, str) for p in path)
    )
    return set(map(fold, (*(str(path[-1]) for path in paths), *optional)))


def _could_be_value(experiment: Experiment, cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    text = tidy(cell).strip()
    if _DATE.fullmatch(text):
        return False
    if NUMBER.fullmatch(text.rstrip("% ")) or ungrouped(text) or text.lower() in WORDS:
        return True
    if text[:1] in "[{" or _FILE.fullmatch(text) or _WITH_UNIT.fullmatch(text):
        return True
    if difflib.get_close_matches(fold(text[:100]), [*_CHOICES, *builtin_names()], cutoff=0.8):
        return True
    names = [*experiment.settings.params, *experiment.settings.define, "t", "x", "y"]
    try:
        # In its exact case only: plots A, B and C are not the parameters a, b and c.
        parse(text, Scope(names, chance=True, any_case=False))
    except InputError:
        return False
    return True
