"""NumPy's samplers as C functions, which the compiled forms of the draws call."""

import ctypes
import functools
from typing import Any

import numpy as np

from popsim.equations.operator import Context
from popsim.native.loader import load, source_of
from popsim.operators.stream import INCREMENT_LOW, Stream

ROUTINES = "popsim.operators.routines.draws"
BINOMIAL_SCRATCH = 64  # words, with room to spare for NumPy's `binomial_t`


def sampling_record(method: str, context: Context) -> dict[str, Any]:
    """The fields with which a routine calls one of NumPy's samplers. Empty if that is not there."""
    if not (sampler := _sampler(method)):
        return {}
    stream, chosen = context.generators, np.zeros(2, np.int64)
    assert isinstance(stream, Stream)
    word, uniform = (load(source_of(ROUTINES), f).address for f in ("next_word", "next_uniform"))
    return {
        "sampler": sampler,
        "members": len(stream.states),
        "states": stream.states.view(np.int64),
        "chosen": chosen,
        "bits": np.array([chosen.ctypes.data, word, 0, uniform, word]),  # none needs half words
        "scratch": np.zeros(BINOMIAL_SCRATCH),
    }


@functools.cache
def _sampler(method: str) -> int | None:
    """From the library that NumPy's manual opens for this purpose, under "Extending"."""
    try:
        from numpy.random import _generator

        function = ctypes.CDLL(_generator.__file__)[f"random_{method}"]
        return ctypes.cast(function, ctypes.c_void_p).value
    except (ImportError, OSError, AttributeError):
        return None


@functools.cache
def ziggurat() -> np.ndarray:
    """For each layer of NumPy's normal sampler: its unit, and the units that it surely accepts.

    NumPy does not publish them. But from state 0 a generator's next word is its increment, and a
    word that says "one unit of this layer" makes the sampler give that unit.
    """
    probe = Stream(0, np.arange(256), 0)
    probe.states[:], probe.states[:, INCREMENT_LOW] = 0, 512 + np.arange(256)
    units = np.array([generator.standard_normal() for generator in probe])
    accepted = np.roll(units, 1) / units * (1 - 1e-9) * 2.0**52
    accepted[1] = 0  # the top layer has no part that lies wholly under the curve
    return np.array([units, accepted])
