"""The integrator's two ways in from Python. Written for Numba: see `native.loader`."""

from typing import Annotated

from popsim.engine.flows.integrator import loops, stepping  # noqa: F401 (which Numba then knows)
from popsim.engine.flows.integrator.job import Job
from popsim.native.primitives import FLUSH_SUBNORMALS, swap_float_mode
from popsim.native.programs import declare_portable
from popsim.native.records import Floats

declare_portable()
JobByAddress = Annotated[Job, "by address"]  # see `native.record_types`
Times = Annotated[Floats, "count"]
Samples = Annotated[Floats, "members, count, variables, cells"]


def step_explicitly(
    job: JobByAddress, times: Times, samples: Samples, count: int, stop: float, rounds: int
) -> None:
    float_mode = swap_float_mode(FLUSH_SUBNORMALS)
    stepping.step_explicitly(job, times, samples, count, stop, rounds)
    swap_float_mode(float_mode)


def step_implicitly(
    job: JobByAddress, times: Times, samples: Samples, count: int, stop: float, rounds: int
) -> None:
    float_mode = swap_float_mode(FLUSH_SUBNORMALS)
    stepping.step_implicitly(job, times, samples, count, stop, rounds)
    swap_float_mode(float_mode)
