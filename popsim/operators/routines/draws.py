"""Fields of draws, from the C functions behind NumPy's generators."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import FLOATS, INT, REAL, foreign, inlined
from popsim.native.records import Floats, Integers
from popsim.operators.draws import BINOMIAL_SCRATCH, Binomial, Poisson

Cells = Annotated[Floats, "members, rows, columns"]
sample_normal = foreign(REAL, INT)
sample_poisson, poisson_is_possible = foreign(INT, INT, REAL), inlined(Poisson.possible)
sample_binomial = foreign(INT, INT, REAL, INT, FLOATS)
binomial_is_possible = inlined(Binomial.possible)


class DrawJob(NamedTuple):
    sampler: int  # the address of the C function
    members: int
    rows: int
    columns: int
    shared: int  # if so, a member's first cell is drawn, and the others repeat it
    generators: Annotated[Integers, "members"]
    scratch: Annotated[Floats, str(BINOMIAL_SCRATCH)]


def standard_normal(job: DrawJob, target: Cells) -> None:
    for member in range(job.members):
        first, generator = member * job.rows * job.columns, job.generators[member]
        for i in range(first, first + job.rows * job.columns):
            repeats = job.shared and i > first
            target[i] = target[first] if repeats else sample_normal(job.sampler, generator)


def poisson(job: DrawJob, mean: Cells, target: Cells) -> None:
    for member in range(job.members):
        first, generator = member * job.rows * job.columns, job.generators[member]
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif poisson_is_possible(mean[i]):
                target[i] = sample_poisson(job.sampler, generator, mean[i])
            else:
                target[i] = math.nan


def binomial(job: DrawJob, n: Cells, p: Cells, target: Cells) -> None:
    for member in range(job.members):
        first, generator = member * job.rows * job.columns, job.generators[member]
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif binomial_is_possible(n[i], p[i]):
                target[i] = sample_binomial(job.sampler, generator, p[i], int(n[i]), job.scratch)
            else:
                target[i] = math.nan
