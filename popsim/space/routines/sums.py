"""Direct sums, 32 targets at a time, over the blocks of weights that matter to them."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import FLOATS, bits_of, caller, from_bits, inlined
from popsim.native.records import Bytes, Callee, Floats, Integers
from popsim.space.routines.lanes import load, nearest_zero, plus_product, spread, store
from popsim.space.sums import BAND, CHUNK

NEGLIGIBLE = 2.0**-54
# Without their sign, floats sort as their bits do, and NaN sorts above infinity.
MAGNITUDE = 2**63 - 1
call = caller(FLOATS, FLOATS)


class SumsJob(NamedTuple):
    source_height: int
    source_width: int
    height: int  # of these sums
    width: int
    kernel_height: int
    kernel_width: int
    patches: int  # in a row of the padded source
    patch_rows: int
    patch_below: int  # how far on the peak of the patch below is
    rows: Annotated[Integers, "height + kernel_height - 1"]  # as in a `Stencil`
    columns: Annotated[Integers, f"patches * {CHUNK}"]
    first_row: int  # of those that are not OUTSIDE
    end_row: int
    first_patch: int
    end_patch: int
    padded: Annotated[Floats, f"height + kernel_height - 1, patches, {CHUNK}"]
    peaks: Annotated[Floats, "(height + kernel_height - 1) // patch_rows + 2, patches"]
    weights_width: int
    weights: Annotated[Floats, "kernel_height, weights_width"]
    blocks: int
    masses: Annotated[Floats, "blocks"]
    block_rows: Annotated[Integers, "blocks"]
    first_peaks: Annotated[Integers, "blocks"]  # where each block starts, in these three arrays
    first_sources: Annotated[Integers, "blocks"]
    first_weights: Annotated[Integers, "blocks"]
    wanted: Annotated[Bytes, "height, patches"]
    totals: Annotated[Floats, f"{BAND}, {CHUNK}"]
    swap: int
    target_height: int  # after the swap, and after any further sums
    target_width: int
    then: Callee  # further sums, from `between` to the target
    between: Annotated[Floats, "height * width if then else 0"]


@inlined
def pad(job: SumsJob, source: Floats) -> float:
    """Copy the source into its padding, and note each patch's peak. Returns the highest."""
    padded, columns, highest = job.padded, job.columns, 0
    for i in range(job.first_row, job.end_row):
        slot = i // job.patch_rows * job.patches
        continued = i % job.patch_rows > 0 and i > job.first_row
        for patch in range(job.first_patch, job.end_patch):
            peak = bits_of(job.peaks[slot + patch]) if continued else 0
            if job.rows[i] >= 0:
                first, at = patch * CHUNK, i * job.patches * CHUNK
                row = job.rows[i] * job.source_width
                if columns[first] >= 0 and columns[first + CHUNK - 1] == columns[first] + CHUNK - 1:
                    for j in range(0, CHUNK, 8):
                        store(padded, at + first + j, load(source, row + columns[first] + j))
                else:
                    for j in range(first, first + CHUNK):
                        padded[at + j] = source[row + columns[j]] if columns[j] >= 0 else 0.0
                for j in range(CHUNK):
                    peak = max(peak, bits_of(padded[at + first + j]) & MAGNITUDE)
            job.peaks[slot + patch] = from_bits(peak)
            highest = max(highest, peak)
    return from_bits(highest)


@inlined
def sum_chunk(job: SumsJob, i: int, patch: int, highest: float, to: int) -> None:
    """Sum for 32 targets of row `i`, into `job.totals` from index `to` on."""
    padded, patches, peaks, down = job.padded, job.patches, job.peaks, job.patch_below
    start, slot = (i * patches + patch) * CHUNK, i // job.patch_rows * patches + patch
    a = b = c = d = spread(0.0 if highest < math.inf else math.nan)
    negligible = 0.0
    for block in range(job.blocks if highest < math.inf else 0):
        if job.masses[block] * highest <= negligible:
            break
        near = slot + job.first_peaks[block]
        peak = max(peaks[near], peaks[near + 1], peaks[near + down], peaks[near + down + 1])
        if job.masses[block] * peak <= negligible:
            continue
        for line in range(job.block_rows[block]):
            at = start + job.first_sources[block] + line * patches * CHUNK
            tap = job.first_weights[block] + line * job.weights_width
            for k in range(8):
                # Weights eight apart meet the same sources, so these 16 sums take only 7 loads.
                x, y, z = load(padded, at + k), load(padded, at + k + 8), load(padded, at + k + 16)
                for j in range(0, CHUNK, 8):
                    weight, w = spread(job.weights[tap + k + j]), load(padded, at + k + j + 24)
                    a, b = plus_product(a, weight, x), plus_product(b, weight, y)
                    c, d = plus_product(c, weight, z), plus_product(d, weight, w)
                    x, y, z = y, z, w
        negligible = NEGLIGIBLE * nearest_zero(a, b, c, d)
    store(job.totals, to, a)
    store(job.totals, to + 8, b)
    store(job.totals, to + 16, c)
    store(job.totals, to + 24, d)


def convolve(
    job: SumsJob,
    source: Annotated[Floats, "source_height, source_width"],
    target: Annotated[Floats, "target_height, target_width"],
) -> None:
    output, highest = job.between if job.then else target, pad(job, source)
    for band in range(0, job.height, BAND):
        for patch in range((job.width + CHUNK - 1) // CHUNK):
            left = patch * CHUNK
            rows, columns = min(BAND, job.height - band), min(CHUNK, job.width - left)
            for i in range(rows):
                if job.wanted[(band + i) * job.patches + patch]:
                    sum_chunk(job, band + i, patch, highest, i * CHUNK)
                    for j in range(0 if job.swap else columns):
                        output[(band + i) * job.width + left + j] = job.totals[i * CHUNK + j]
            for j in range(columns if job.swap else 0):
                for i in range(rows):
                    output[(left + j) * job.height + band + i] = job.totals[i * CHUNK + j]
    if job.then:
        call(job.then, output, target)
