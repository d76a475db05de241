"""For each target tile, the sum of products of spectra over the source tiles that matter.

Targets come in quads, four side by side. Each source then serves all four, and each block serves
one after another, which takes a quarter of the loads.
"""

from typing import Annotated, NamedTuple

from popsim.native.primitives import accumulate, inlined
from popsim.native.records import Floats, Integers
from popsim.space.routines.lanes import load, minus_product, plus_product, spread, store
from popsim.space.tiles import BATCH, QUAD

# A pair of tiles is left out if its bound is this small, relative to the sum of all the bounds.
NEGLIGIBLE = 1e-16
# Columns of blocks on either side that hold only zeros, for a quad to overhang.
MARGIN = 3


class TilesJob(NamedTuple):
    source_rows: int  # of tiles
    source_columns: int
    source_norms: Annotated[Floats, "source_rows, source_columns"]
    groups: int  # of eight frequencies
    block_rows: int
    block_columns: int
    block_norms: Annotated[Floats, "block_rows, block_columns"]
    blocks: Annotated[Floats, "groups, block_rows, block_columns, 2, 8"]
    corners: Annotated[Integers, f"{BATCH}, 2"]  # the source tile under each quad's first block
    spans: Annotated[Integers, f"{BATCH}, source_rows, 2"]  # the first and the end column
    row_bounds: Annotated[Floats, "source_rows"]
    bounds: Annotated[Floats, f"{BATCH}, {QUAD}, 2"]  # on all that arrives, and on what is omitted


@inlined
def choose(job: TilesJob, tile: int) -> None:
    """Note a tile's bounds, and widen its quad's span of sources in each row to suit it."""
    spans, corners, row_bounds = job.spans, job.corners, job.row_bounds
    source_rows, source_columns = job.source_rows, job.source_columns
    quad = tile >> 2
    top, left = corners[2 * quad], corners[2 * quad + 1] + (tile & 3)
    first_row, last_row = max(top, 0), min(top + job.block_rows, source_rows)
    first, last = max(left + MARGIN, 0), min(left + job.block_columns - MARGIN, source_columns)

    bound = omitted = 0.0
    for i in range(first_row, last_row):
        source, block = i * source_columns, (i - top) * job.block_columns - left
        total = 0.0
        for j in range(first, last):
            total = accumulate(total, job.source_norms[source + j] * job.block_norms[block + j])
        row_bounds[i] = total
        bound += total

    for i in range(first_row, last_row):
        if row_bounds[i] <= NEGLIGIBLE * bound:
            omitted += row_bounds[i]
            continue
        source, block = i * source_columns, (i - top) * job.block_columns - left
        span = 2 * (quad * source_rows + i)
        start, stop = spans[span], spans[span + 1]
        for j in range(first, last):
            most = job.source_norms[source + j] * job.block_norms[block + j]
            matters = most > NEGLIGIBLE * bound
            start, stop = min(start, j if matters else source_columns), max(stop, (j + 1) * matters)
            omitted = accumulate(omitted, 0.0 if matters else most)
        spans[span], spans[span + 1] = start, stop
    job.bounds[2 * tile], job.bounds[2 * tile + 1] = bound, omitted


def multiply_tiles(
    job: TilesJob,
    source: Annotated[Floats, "groups, source_rows, source_columns, 2, 8"],
    target: Annotated[Floats, f"quads, {QUAD}, groups, 2, 8"],
    quads: int,
) -> None:
    spans, corners, blocks, groups = job.spans, job.corners, job.blocks, job.groups
    rows, columns = job.source_rows, job.source_columns
    for tile in range(4 * quads):
        choose(job, tile)

    # Neighbouring quads share most of their sources and blocks, so one group of frequencies stays
    # in the cache while they all use it.
    for group in range(groups):
        for quad in range(quads):
            re0 = im0 = re1 = im1 = re2 = im2 = re3 = im3 = spread(0.0)
            for row in range(rows):
                start, stop = spans[2 * (quad * rows + row)], spans[2 * (quad * rows + row) + 1]
                if start >= stop:
                    continue
                i = 16 * ((group * rows + row) * columns + start)
                block_row = group * job.block_rows + row - corners[2 * quad]
                j = 16 * (block_row * job.block_columns + start - corners[2 * quad + 1])
                u1, v1 = load(blocks, j - 16), load(blocks, j - 8)
                u2, v2 = load(blocks, j - 32), load(blocks, j - 24)
                u3, v3 = load(blocks, j - 48), load(blocks, j - 40)
                for _ in range(stop - start):
                    x, y = load(source, i), load(source, i + 8)
                    u0, v0 = load(blocks, j), load(blocks, j + 8)
                    re0 = minus_product(plus_product(re0, x, u0), y, v0)
                    im0 = plus_product(plus_product(im0, x, v0), y, u0)
                    re1 = minus_product(plus_product(re1, x, u1), y, v1)
                    im1 = plus_product(plus_product(im1, x, v1), y, u1)
                    re2 = minus_product(plus_product(re2, x, u2), y, v2)
                    im2 = plus_product(plus_product(im2, x, v2), y, u2)
                    re3 = minus_product(plus_product(re3, x, u3), y, v3)
                    im3 = plus_product(plus_product(im3, x, v3), y, u3)
                    u1, v1, u2, v2, u3, v3 = u0, v0, u1, v1, u2, v2
                    i, j = i + 16, j + 16
            at = 16 * (4 * quad * groups + group)
            for real, imag in ((re0, im0), (re1, im1), (re2, im2), (re3, im3)):
                store(target, at, real)
                store(target, at + 8, imag)
                at += 16 * groups
