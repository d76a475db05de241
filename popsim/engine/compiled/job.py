"""The table of 64-bit integers that Python and a generated `advance` routine share.

A *slot* holds the address of one field. Stepping swaps addresses between slots, and never copies.
A *chore* is a routine `f(context, source, target) -> int` that runs between two loops over the
cells, such as a convolution; it returns 1 to halt. Its row is (routine, context, slot, slot).
"""

(
    SLOTS,  # address of the slots
    NUMBERS,  # address of the parameters that are the same in every cell
    CHORES,  # address of the chores' rows
    CHORE_STARTS,  # address of the first row of each group of chores
    CELLS,
    COLUMNS,
    BLOCK,  # cells in a block: whole rows, few enough to stay in the processor's cache
    EDGES,  # address of a byte for each cell of a block: LEFT_EDGE, RIGHT_EDGE, both or neither
    PARTIALS,  # address of each block's sum, least and greatest value of each output
    LOG,  # address of this step's row of the log
    BARRIER,  # a function that waits for the other threads, or 0
    HALT,
) = range(SIZE := 12)

LEFT_EDGE, RIGHT_EDGE = 1, 2
