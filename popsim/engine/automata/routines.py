"""Random sequential updates of an automaton. Written for Numba: see `native.loader`.

`engine.automaton` puts the constants STATES and NEIGHBOURS in front of this source, and packs the
job. The sites have a ring of outer sites around them: void, or on a torus copies of the far side.
"""

from typing import TYPE_CHECKING

from numba import uint8, uint16, uint64

from popsim.native.primitives import (
    Bytes,
    Floats,
    Integers,
    bytes_at,
    floats_at,
    inlined,
    integers_at,
    multiply_high,
)

if TYPE_CHECKING:
    STATES = NEIGHBOURS = 0

GOLDEN, MIX_1, MIX_2 = map(uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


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
def place(
    sites: Bytes, twins: Integers, rows: int, width: int, row: int, column: int, state: int
) -> None:
    """Set a site and its copies. Most sites are their own twins, which spares a branch."""
    twin_row, twin_column = twins[row], twins[rows + column]
    sites[row * width + column] = state
    sites[twin_row + column] = state
    sites[row * width + twin_column] = state
    if NEIGHBOURS == 8:
        sites[twin_row + twin_column] = state


@inlined
def count_states(sites: Bytes, rows: int, columns: int, counts: Floats) -> None:
    width = columns + 2
    for state in range(STATES):
        count = 0
        for start in range(-1, rows * width - 1, 2**15):
            few = uint16(0)  # narrow, so that many sites fit in one vector
            for i in range(start, min(start + 2**15, rows * width - 1)):
                few = uint16(few + (sites[i] == uint8(state)))
            count += few
        for row in range(rows):
            count -= (sites[row * width - 1] == state) + (sites[row * width + columns] == state)
        counts[state] = count


def by_table(job: Integers, table: Integers, weights: Integers, log: int, steps: int) -> None:
    """One draw an update: it picks the site, and then the new state from cumulative thresholds.

    The weights of the neighbours' states, and of the site's own, add up to its row of the table.
    """
    sites, twins, rows, columns = bytes_at(job[1]), integers_at(job[2]), job[3], job[4]
    counter, width = uint64(job[0]), columns + 2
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
            place(sites, twins, rows, width, row, column, state)
        count_states(sites, rows, columns, floats_at(log + step * job[5]))
    job[0] = counter


def by_rules(job: Integers, rules: Integers, offsets: Integers, log: int, steps: int) -> None:
    """The rules as they are written, for chances that differ from site to site.

    `rules` holds their number; then for each its source, its target (-1: a neighbour's state), and
    for each state and for void the address and the stride of the chance.
    """
    sites, twins, rows, columns = bytes_at(job[1]), integers_at(job[2]), job[3], job[4]
    counter, width = uint64(job[0]), columns + 2
    for step in range(steps):
        for _ in range(rows * columns):
            counter += GOLDEN
            row, bits = pick(scramble(counter), rows)
            column, bits = pick(bits, columns)
            at, new = row * width + column, -1
            for rule in range(1, 1 + rules[0] * (4 + 2 * STATES), 4 + 2 * STATES):
                if new >= 0 or rules[rule] != sites[at]:
                    continue
                target, untried = rules[rule + 1], 0x76543210  # a neighbour in each hex digit
                for left in range(NEIGHBOURS if target < 0 else 1, 0, -1):
                    counter += GOLDEN
                    chosen, bits = pick(scramble(counter), left)
                    below = untried & ((1 << 4 * chosen) - 1)
                    neighbour = offsets[(untried >> 4 * chosen) & 15]
                    untried = below | (untried >> 4 * (chosen + 1)) << 4 * chosen
                    state = int(sites[at + neighbour]) if target < 0 else target
                    chances, stride = (
                        floats_at(rules[rule + 2 + 2 * state]),
                        rules[rule + 3 + 2 * state],
                    )
                    if (bits >> uint64(11)) * 2.0**-53 < chances[(row * columns + column) * stride]:
                        new = state
                        break
            if new >= 0:
                place(sites, twins, rows, width, row, column, new)
        count_states(sites, rows, columns, floats_at(log + step * job[5]))
    job[0] = counter
