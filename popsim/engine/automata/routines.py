"""Random sequential updates of an automaton. Written for Numba: see `native.loader`.

`automata.stepper` puts the constants STATES and NEIGHBOURS in front of this source. A border of
ghost cells lies around the sites: void, or on a torus copies of the far side.
"""

from typing import TYPE_CHECKING, Annotated, NamedTuple

from numba import uint8, uint16, uint64

from popsim.engine.reference.automata import SPLITMIX
from popsim.native.primitives import bytes_from, floats_from, inlined, multiply_high
from popsim.native.records import Bytes, Floats, Integers

if TYPE_CHECKING:
    STATES = NEIGHBOURS = 0

GOLDEN, MIX_1, MIX_2 = map(uint64, SPLITMIX)
SITES_AT_ONCE = 2**15  # that are counted, so that their number fits in 16 bits


class AutomatonJob(NamedTuple):
    rows: int
    columns: int
    padded: Annotated[Bytes, "rows + 2, columns + 2"]
    ghost_rows: Annotated[Integers, "rows"]  # where each row's copy starts, from the first site
    ghost_columns: Annotated[Integers, "columns"]
    counter: Annotated[Integers, "1"]  # the state of SplitMix64
    log_columns: int
    rules: int
    sources: Annotated[Integers, "rules"]
    targets: Annotated[Integers, "rules"]  # a state; or -1, for that of a neighbour
    offsets: Annotated[Integers, str(NEIGHBOURS)]  # from a site to its neighbours
    untried: Annotated[Integers, str(NEIGHBOURS)]


Log = Annotated[Floats, "steps, log_columns"]
ByRuleAndState = Annotated[Integers, f"rules, {STATES + 1}"]


@inlined
def scramble(counter: int) -> int:
    """SplitMix64's output, for a counter that goes up in steps of GOLDEN."""
    z = (counter ^ (counter >> uint64(30))) * MIX_1
    z = (z ^ (z >> uint64(27))) * MIX_2
    return z ^ (z >> uint64(31))


@inlined
def pick(bits: int, count: int) -> tuple[int, int]:
    """A uniform whole number below `count`, and the bits that are left: just as uniform."""
    return multiply_high(bits, uint64(count)), bits * uint64(count)


@inlined
def place(job: AutomatonJob, sites: Bytes, row: int, column: int, state: int) -> None:
    """Set a site and its ghost cells. Most sites are their own ghosts, which spares a branch."""
    start = row * (job.columns + 2)
    ghost_start = job.ghost_rows[row]
    ghost_column = job.ghost_columns[column]
    sites[start + column] = state
    sites[ghost_start + column] = state
    sites[start + ghost_column] = state
    if NEIGHBOURS == 8:
        sites[ghost_start + ghost_column] = state


@inlined
def count_states(sites: Bytes, rows: int, columns: int, counts: Floats) -> None:
    width = columns + 2
    for state in range(STATES):
        count = 0
        for start in range(-1, rows * width - 1, SITES_AT_ONCE):
            few = uint16(0)  # narrow, so that many sites fit in one vector
            for i in range(start, min(start + SITES_AT_ONCE, rows * width - 1)):
                few = uint16(few + (sites[i] == uint8(state)))
            count += few
        for row in range(rows):
            count -= (sites[row * width - 1] == state) + (sites[row * width + columns] == state)
        counts[state] = count


def by_table(
    job: AutomatonJob,
    log: Log,
    steps: int,
    entries: int,
    table: Annotated[Integers, "entries"],
    weights: Annotated[Integers, str(2 * STATES + 1)],
) -> None:
    """One draw an update: it picks the site, and then the new state from cumulative thresholds.

    The weights of the neighbours' states, and of the site's own, add up to its row of the table.
    """
    rows, columns, width = job.rows, job.columns, job.columns + 2
    sites, counter = bytes_from(job.padded, width + 1), uint64(job.counter[0])
    for step in range(steps):
        for _ in range(rows * columns):
            counter += GOLDEN
            row, bits = pick(scramble(counter), rows)
            column, bits = pick(bits, columns)
            at = row * width + column
            entry = (
                weights[STATES + 1 + sites[at]] + weights[sites[at - 1]] + weights[sites[at + 1]]
            )
            if NEIGHBOURS > 2:
                entry += weights[sites[at - width]] + weights[sites[at + width]]
            if NEIGHBOURS > 4:
                entry += weights[sites[at - width - 1]] + weights[sites[at - width + 1]]
                entry += weights[sites[at + width - 1]] + weights[sites[at + width + 1]]
            state = 0
            for k in range(STATES - 1):
                state += bits >> uint64(2) >= uint64(table[entry + k])
            place(job, sites, row, column, state)
        count_states(sites, rows, columns, floats_from(log, step * job.log_columns))
    job.counter[0] = counter


def by_rules(
    job: AutomatonJob,
    log: Log,
    steps: int,
    entries: int,
    chances: Annotated[Floats, "entries"],
    firsts: ByRuleAndState,
    strides: ByRuleAndState,
) -> None:
    """The rules as they are written, for chances that differ from site to site.

    A rule's chance for a state starts at its place in `firsts`. Its stride is 0 if it is uniform.
    """
    rows, columns, untried = job.rows, job.columns, job.untried
    sites, counter = bytes_from(job.padded, columns + 3), uint64(job.counter[0])
    for step in range(steps):
        for _ in range(rows * columns):
            counter += GOLDEN
            row, bits = pick(scramble(counter), rows)
            column, bits = pick(bits, columns)
            at, site, new = row * (columns + 2) + column, row * columns + column, -1
            for rule in range(job.rules):
                if new >= 0 or job.sources[rule] != sites[at]:
                    continue
                target = job.targets[rule]
                for k in range(NEIGHBOURS):
                    untried[k] = job.offsets[k]
                for left in range(NEIGHBOURS if target < 0 else 1, 0, -1):
                    counter += GOLDEN
                    chosen, bits = pick(scramble(counter), left)
                    state = int(sites[at + untried[chosen]]) if target < 0 else target
                    entry = rule * (STATES + 1) + state
                    chance = chances[firsts[entry] + site * strides[entry]]
                    if (bits >> uint64(11)) * 2.0**-53 < chance:  # 53 bits, as a number from 0 to 1
                        new = state
                        break
                    for k in range(NEIGHBOURS - 1):  # the others close the gap
                        untried[k] = untried[k + (k >= chosen)]
            if new >= 0:
                place(job, sites, row, column, new)
        count_states(sites, rows, columns, floats_from(log, step * job.log_columns))
    job.counter[0] = counter
