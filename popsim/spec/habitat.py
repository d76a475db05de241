"""Where a population can live, from the mask and from the cells in which the maps have data."""

import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from popsim.errors import InputError, KeyPath, Notice, dotted

MASK = ("space", "mask")
STARTS = ("initial", "history")
LEAST_CODE = 99  # beside values of 0 to 1
Maps = Mapping[KeyPath, np.ndarray]


@dataclass(frozen=True)
class Habitat:
    cells: np.ndarray | None  # None: everywhere
    account: str = ""  # how many cells each map removes
    notices: tuple[Notice, ...] = ()
    filled: tuple[KeyPath, ...] = ()  # the starts that are 0 where they have no data


def find_habitat(fields: Maps) -> Habitat:
    """Where the mask is not 0 and every parameter has data.

    A species' range is often saved with no data where it is absent, so starts have a say only if
    there is no other map. Then habitat is where any of them has data.
    """
    if not fields:
        return Habitat(None)
    has_data = {at: ~np.isnan(values) for at, values in fields.items()}
    starts = {at: has_data[at] for at in fields if at[0] in STARTS}
    others = {at: has_data[at] for at in fields if at not in starts}
    if MASK in others:
        others[MASK] &= fields[MASK] != 0
    if others:
        habitat, removed = _intersection(others)
        notices = [*_disagreements(others), *_fill_codes(fields)]
    else:
        habitat = functools.reduce(np.logical_or, starts.values())
        removed = {" with ".join(map(dotted, starts)): _count(~habitat)}
        notices = [] if habitat.all() else [_set_by_starts(habitat, next(iter(removed)))]
    facts = [f"{name} removes {count:,}" for name, count in removed.items() if count]
    filled = []
    for at, cells in starts.items():
        if gaps := _count(habitat & ~cells):
            filled.append(at)
            facts.append(f"{dotted(at)} starts at 0 in the {gaps:,} where it has no data")
            if others and MASK not in others and habitat.all() and (fields[at] == 0).any():
                notices.append(_taken_as_empty(at, gaps))
    size = f"The habitat is {_count(habitat):,} of {habitat.size:,} cells"
    account = f"{size}: {'; '.join(facts)}." if facts else ""
    return Habitat(None if habitat.all() else habitat, account, tuple(notices), tuple(filled))


def doubt_unread_maps(
    habitat: Habitat, fields: Collection[KeyPath], read: Collection[str]
) -> Iterator[Notice]:
    """A named map that no equation has `read` most likely serves a start, and is one in effect."""
    others = [at for at in fields if at[0] not in STARTS]
    if habitat.cells is None or habitat.notices or MASK in fields:
        return
    if not any(at[1] in read for at in others):
        yield _set_by_starts(habitat.cells, " with ".join(map(dotted, others)))


def _intersection(has_data: Maps) -> tuple[np.ndarray, dict[str, int]]:
    """The cells that all have, and how many each takes from what those before it leave."""
    habitat, removed = np.ones_like(next(iter(has_data.values()))), {}
    for at, cells in has_data.items():
        removed[dotted(at)] = _count(habitat & ~cells)
        habitat &= cells
        if not habitat.any():
            raise InputError("leaves no habitat: no cell has data in every map. Check it.", at)
    return habitat, removed


def _disagreements(has_data: Maps) -> Iterator[Notice]:
    """Maps that all lack the same sea are as expected. One that lacks more may be a mistake."""
    if MASK in has_data:
        expected, which = has_data[MASK], "that the mask calls habitat"
    else:
        expected = functools.reduce(np.logical_or, has_data.values())
        which = "where another map has data"
    for at, cells in has_data.items():
        if lost := _count(expected & ~cells):
            yield Notice(
                "habitat_reduced",
                f"{dotted(at)} has no data in {lost:,} of the {_count(expected):,} cells {which}, "
                "and so removes them from the habitat. Fill them in, or mask them.",
            )


def _fill_codes(fields: Maps) -> Iterator[Notice]:
    """Codes for no data in a mask, which count as habitat since they are not 0."""
    mask = fields.get(MASK, np.zeros(0))
    odd = (mask < 0) | (mask >= LEAST_CODE)
    if odd.any() and (mask == 1).any() and not ((mask > 1) & ~odd).any():
        yield Notice(
            "possible_fill_value",
            f"space.mask is {mask[odd][0]:.10g} or the like in {_count(odd):,} cells, and else "
            "at most 1. They count as habitat. If they mean no data, write 0 or NaN.",
        )


def _set_by_starts(habitat: np.ndarray, names: str) -> Notice:
    return Notice(
        "start_has_gaps",
        f"The no-data of {names} removes {_count(~habitat):,} of {habitat.size:,} cells from the "
        f"habitat and leaves {_count(habitat):,}, since no other map says where it is. If the "
        "species is only absent there, write 0 or give a space.mask.",
    )


def _taken_as_empty(at: KeyPath, gaps: int) -> Notice:
    return Notice(
        "start_has_gaps",
        f"{dotted(at)} has both zeros and no data. Its {gaps:,} cells without data were taken as "
        "empty habitat, since the other maps have data there. To remove them, give a space.mask.",
    )


def _count(cells: np.ndarray) -> int:
    return int(np.count_nonzero(cells))
