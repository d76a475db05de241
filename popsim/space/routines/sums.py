"""Direct sums, 32 targets at a time, over the blocks of weights that matter to them."""

import math

from popsim.native.primitives import (
    Floats,
    Integers,
    bits_of,
    bytes_at,
    floats_at,
    from_bits,
    inlined,
    integers_at,
)
from popsim.space.routines.lanes import load, nearest_zero, plus_product, spread, store

CHUNK, BAND = 32, 8
NEGLIGIBLE = 2.0**-54
# Without their sign, floats sort as their bits do, and NaN sorts above infinity.
MAGNITUDE = 2**63 - 1

# The context, as popsim.space.sums fills it.
PADDED, PATCHES, PEAKS, PATCH_ROWS, ROWS, COLUMNS, SOURCE_WIDTH, FIRST_ROW = range(8)
END_ROW, FIRST_PATCH, END_PATCH, WEIGHTS, WEIGHTS_WIDTH, BLOCKS, MASSES = range(8, 15)
BLOCK_COUNT, PATCH_BELOW, HEIGHT, WIDTH, SWAP, TOTALS, WANTED, THEN, BETWEEN = range(15, 24)


@inlined
def pad(context: Integers, source: Floats) -> float:
    """Copy the source into its padding, and note each patch's peak. Returns the highest."""
    padded, patches = floats_at(context[PADDED]), context[PATCHES]
    peaks, patch_rows = integers_at(context[PEAKS]), context[PATCH_ROWS]
    rows = integers_at(context[ROWS])
    columns, source_width = integers_at(context[COLUMNS]), context[SOURCE_WIDTH]
    highest = 0
    for i in range(context[FIRST_ROW], context[END_ROW]):
        slot, continued = i // patch_rows * patches, i % patch_rows > 0 and i > context[FIRST_ROW]
        for patch in range(context[FIRST_PATCH], context[END_PATCH]):
            peak = peaks[slot + patch] if continued else 0
            if rows[i] >= 0:
                first, row, at = patch * CHUNK, rows[i] * source_width, i * patches * CHUNK
                if columns[first] >= 0 and columns[first + CHUNK - 1] == columns[first] + CHUNK - 1:
                    for j in range(0, CHUNK, 8):
                        store(padded, at + first + j, load(source, row + columns[first] + j))
                else:
                    for j in range(first, first + CHUNK):
                        padded[at + j] = source[row + columns[j]] if columns[j] >= 0 else 0.0
                for j in range(CHUNK):
                    peak = max(peak, bits_of(padded[at + first + j]) & MAGNITUDE)
            peaks[slot + patch] = peak
            highest = max(highest, peak)
    return from_bits(highest)


@inlined
def sum_chunk(
    context: Integers, i: int, patch: int, highest: float, totals: Floats, to: int
) -> None:
    """Sum for 32 targets of row `i`, into `totals` from index `to` on."""
    padded, patches, peaks = floats_at(context[PADDED]), context[PATCHES], floats_at(context[PEAKS])
    weights, weights_width = floats_at(context[WEIGHTS]), context[WEIGHTS_WIDTH]
    blocks = integers_at(context[BLOCKS])
    masses, down = floats_at(context[MASSES]), context[PATCH_BELOW]
    start, slot = (i * patches + patch) * CHUNK, i // context[PATCH_ROWS] * patches + patch
    a = b = c = d = spread(0.0 if highest < math.inf else math.nan)
    negligible = 0.0
    for block in range(context[BLOCK_COUNT] if highest < math.inf else 0):
        if masses[block] * highest <= negligible:
            break
        near = slot + blocks[4 * block]
        peak = max(peaks[near], peaks[near + 1], peaks[near + down], peaks[near + down + 1])
        if masses[block] * peak <= negligible:
            continue
        for line in range(blocks[4 * block + 3]):
            at = start + blocks[4 * block + 1] + line * patches * CHUNK
            tap = blocks[4 * block + 2] + line * weights_width
            for k in range(8):
                # Weights eight apart meet the same sources, so these 16 sums take only 7 loads.
                x, y, z = load(padded, at + k), load(padded, at + k + 8), load(padded, at + k + 16)
                for j in range(0, CHUNK, 8):
                    weight, w = spread(weights[tap + k + j]), load(padded, at + k + j + 24)
                    a, b = plus_product(a, weight, x), plus_product(b, weight, y)
                    c, d = plus_product(c, weight, z), plus_product(d, weight, w)
                    x, y, z = y, z, w
        negligible = NEGLIGIBLE * nearest_zero(a, b, c, d)
    store(totals, to, a)
    store(totals, to + 8, b)
    store(totals, to + 16, c)
    store(totals, to + 24, d)


def run(context: Integers, source: Floats, target: Floats) -> int:
    while True:
        height, width, swap = context[HEIGHT], context[WIDTH], context[SWAP]
        totals = floats_at(context[TOTALS])
        wanted, following = bytes_at(context[WANTED]), context[THEN]
        output = floats_at(context[BETWEEN]) if following else target
        highest = pad(context, source)
        # A band of rows fills whole cache lines of an output whose axes are swapped.
        for band in range(0, height, BAND):
            for patch in range((width + CHUNK - 1) // CHUNK):
                left = patch * CHUNK
                rows, columns = min(BAND, height - band), min(CHUNK, width - left)
                for i in range(rows):
                    if wanted[(band + i) * context[PATCHES] + patch]:
                        sum_chunk(context, band + i, patch, highest, totals, i * CHUNK)
                        for j in range(0 if swap else columns):
                            output[(band + i) * width + left + j] = totals[i * CHUNK + j]
                for j in range(columns if swap else 0):
                    for i in range(rows):
                        output[(left + j) * height + band + i] = totals[i * CHUNK + j]
        if not following:
            return 0
        context, source = integers_at(following), output
