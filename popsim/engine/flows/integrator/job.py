"""All that the integrator knows: a record for its routines, as in `native.records`.

A *member* is one run. A *piece* is its latest step: a polynomial in the share of the step that has
passed. A *lane* is a place in the work vectors, which holds one member while it is stepped.
"""

from typing import Annotated, NamedTuple

from popsim.native.records import Callee, Floats, Integers

# The work vectors. Each holds every variable, in every lane or cell.
START, TRIAL, END, ERROR, ROUGH_ERROR, GAP, PROBE, END_SLOPE = range(8)
PIECE = 8  # room for its terms
SLOPES = 16  # each stage's rates times the step's length. The first is at the start
VECTORS = 32
CHUNK = 32  # floats that are combined at once. A vector's length is a multiple of this

# The parts of a program: see `methods`.
ATTEMPT, DENSE, CLEAR, RESIDUAL, UPDATE, DEFECT, STIFF_DENSE = range(7)
PARTS = 7

# What has become of a member.
RUNNING, NOT_FINITE, GAVE_UP, NEEDS_ROOM = range(4)

EachFloat = Annotated[Floats, "members"]
EachInteger = Annotated[Integers, "members"]
EachVariable = Annotated[Floats, "members, variables"]
Fields = Annotated[Floats, "members, variables, cells"]
Bins = Annotated[Floats, "members, variables, bins"]


class Job(NamedTuple):
    members: int
    variables: int
    watched: int  # the first of the variables. The rest are their tangents
    cells: int
    row: int  # from a cell to the one below it; 0 on a line
    lanes: int

    # The model.
    rates: Callee
    timed: int  # whether they change with t
    phase: Callee  # a number that changes wherever the forcing switches or turns, if it ever does
    linear: Callee  # in Python, the `stiff.SparseSystems`
    parameter_count: int
    parameters: Annotated[Floats, "members, parameter_count"]  # those of the rates, without a grid
    phase_parameter_count: int
    phase_parameters: Annotated[Floats, "members, phase_parameter_count"]
    least: Annotated[Floats, "variables"]  # the valid range
    greatest: Annotated[Floats, "variables"]
    floor: float
    # Each class counts as a variable here. The last of a set stands for their sum in `watching`.
    widths: Annotated[Floats, "variables"]  # what it counts for in that sum; 0 if it is no class
    later_classes: Annotated[Integers, "variables"]
    summed_cells: Annotated[Floats, "cells * widths.any()"]

    # The method.
    rows: int
    parts: Annotated[Integers, f"{PARTS + 1}"]
    targets: Annotated[Integers, "rows"]
    sources: Annotated[Integers, "rows"]  # -1 for a sum
    nodes: Annotated[Floats, "rows"]
    shares: Annotated[Floats, "rows"]
    added: Annotated[Floats, "rows"]
    first_terms: Annotated[Integers, "rows + 1"]
    term_count: int
    summed: Annotated[Integers, "term_count"]
    weights: Annotated[Floats, "term_count"]
    terms: int  # of a piece
    piece_vectors: Annotated[Integers, "terms"]  # where a step leaves them
    error_order: int  # the power of the step's length by which its error grows: 4 or 8
    last_slope: int  # the vector of the last stage, which is at the step's end
    rough_error: int  # the vector of a second estimate, or ERROR
    stable_step: float  # the greatest length times rate of decay that the explicit method may take
    tolerance: float
    stiff_tolerance: float
    trace: float  # the share of its greatest cell below which a variable's error is absolute
    follows_traces: int  # whether what grows below that share matters
    stiff_cost: float  # of an implicit step, in explicit ones
    duration: float  # of the run
    slowest_pace: float  # the least mean length of a step that is worth going on with

    # Work space.
    span: int  # from one variable to the next, in a vector
    size: int  # of a vector
    vectors: Annotated[Floats, f"{VECTORS}, size"]
    occupants: Annotated[Integers, "lanes"]  # the member in each lane, or -1
    lane_parameters: Annotated[Floats, "parameter_count, lanes"]
    lane_times: Annotated[Floats, "lanes"]
    lane_lengths: Annotated[Floats, "lanes"]  # 0 for a lane that takes no step
    lane_ends: Annotated[Floats, "lanes"]  # the time at which a step has to end
    lane_switches: Annotated[Floats, "lanes"]  # the time from which the next one then starts
    lane_errors: Annotated[Floats, "lanes"]  # in units of the tolerance
    lane_stiffness: Annotated[Floats, "lanes"]  # the step's length times the fastest rate
    noise: Annotated[Floats, "lanes, variables"]  # the error that round-off accounts for
    scratch: Annotated[Floats, "8"]
    dense_size: int  # the variables, without a grid
    matrices: Annotated[Floats, "5 * dense_size**2 + 4 * dense_size"]
    pivots: Annotated[Integers, "3 * dense_size"]
    taken: EachInteger  # samples, of those that are now asked for

    # Where each member is.
    time: EachFloat
    time_lost: EachFloat  # to rounding, so that steps may be shorter than the time's last digit
    state: Fields
    rate: Fields
    stale: EachInteger  # whether `rate` has yet to be worked out
    positive: Annotated[Integers, "members, variables"]  # a density that is nowhere below 0
    sizes: EachVariable  # the greatest magnitude in any cell
    peaks: EachVariable  # and that so far
    piece: Annotated[Floats, "members, variables, terms, cells"]
    piece_start: EachFloat
    piece_length: EachFloat
    totals: Annotated[Floats, "members, variables, terms"]  # the piece, summed over the cells
    doublings: EachFloat  # by how many factors of 2 the tangents have been scaled down

    # How it is being stepped.
    length: EachFloat  # of the next step; 0 after a restart
    fresh: EachInteger  # whether no step has been taken since a restart
    pressure: EachInteger  # rises while stability, and not accuracy, limits the steps
    stiff: EachInteger  # whether the implicit method has it
    streak: EachInteger  # steps that were limited by stability; or, if stiff, that were taken
    patience: EachFloat  # the streak, in `stiff_cost`s, at which the implicit method is tried
    tries: EachInteger
    troubled: EachInteger  # counts down from the latest step that was not finite
    checked_at: EachFloat  # the time at which its pace was last checked
    steps_left: EachInteger  # after which it is given up. From 0 it counts down for ever
    outcome: EachInteger
    culprit: EachInteger  # the variable with the greatest error

    # Its past, if it has delays: a circular buffer of pieces.
    lags: int
    delays: Annotated[Floats, "members, lags"]
    lag_slots: Annotated[Integers, "lags"]  # which of the remembered variables each reads
    lagged: Annotated[Floats, "lags, span"]  # what the rates read
    hints: Annotated[Integers, "members, lags"]  # the piece that each last read
    kept: int
    remembered: Annotated[Integers, "kept"]
    capacity: int
    past: Annotated[Floats, "members, capacity, kept, terms, cells"]
    past_starts: Annotated[Floats, "members, capacity"]
    past_lengths: Annotated[Floats, "members, capacity"]
    past_count: EachInteger
    past_first: EachInteger  # no piece before this one is needed any more

    # What is seen of the continuous solution: see `watching`.
    bins: int  # equal stretches of the run
    lows: Bins  # of the totals
    highs: Bins
    late_from: float
    integrals: EachVariable  # of the totals, from that time on
    level: float  # a variable is present above this, plus this share of its peak
    level_share: float
    density: EachVariable  # the greatest at the latest point
    highest: EachVariable
    last_present: EachVariable  # times, or -1
    underflowed: EachVariable
    left_range: EachVariable
    left_range_to: EachVariable
    turning: EachVariable  # the total's extreme since it last turned
    rising: Annotated[Integers, "members, variables"]
    most_maxima: int
    maxima: Annotated[Floats, "members, variables, most_maxima"]  # a circular buffer
    maxima_count: Annotated[Integers, "members, variables"]
    section: EachInteger  # the variable whose total rises through a Poincaré section, or -1
    section_level: EachFloat
    most_crossings: int
    crossings: Annotated[Floats, "members, most_crossings, 1 + 2 * variables"]
    crossing_count: EachInteger
