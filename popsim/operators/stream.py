"""The random numbers of one draw: a PCG64 for each member of a batch, all in one array.

Member r gets what `default_rng(SeedSequence(seed, spawn_key=(r, key)))` gives. Making those one by
one would cost more than a short run, so their seeding is done here for all members at once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645  # of PCG64's 128-bit state, at each step
WORD, HALF = 2**64, 2**32
# The columns of `Stream.states`. A checkpoint saves those before the increment.
HIGH, LOW, HAS_SPARE, SPARE, INCREMENT_HIGH, INCREMENT_LOW = range(6)
# SeedSequence's constants. Each hash has a first multiplier, and a factor from one to the next.
POOL = 4
HASH_IN, HASH_OUT, MIX = (
    (0x43B0D7E5, 0x931E8875),
    (0x8B51F9DD, 0x58F38DED),
    (0xCA01F9DD, 0x4973F715),
)


class Stream:
    def __init__(self, seed: int, replicates: np.ndarray, key: int) -> None:
        high, low, sequence_high, sequence_low = _seed_words(seed, replicates, key)
        increment = sequence_high << 1 | sequence_low >> 63, sequence_low << 1 | 1
        state = _plus(_times_multiplier(*_plus((high, low), increment)), increment)
        self.states = np.stack([*state, 0 * low, 0 * low, *increment], axis=1)

    def __iter__(self) -> Iterator[np.random.Generator]:
        """Each member's generator, which is good until the loop asks for the next."""
        bits = np.random.PCG64(0)
        generator = np.random.Generator(bits)
        for row in self.states:
            high, low, has_spare, spare, *increment = row.tolist()
            bits.state = {
                "bit_generator": "PCG64",
                "state": {"state": high * WORD + low, "inc": increment[0] * WORD + increment[1]},
                "has_uint32": has_spare,
                "uinteger": spare,
            }
            yield generator
            now = bits.state
            row[:INCREMENT_HIGH] = (
                *divmod(now["state"]["state"], WORD),
                now["has_uint32"],
                now["uinteger"],
            )

    def snapshot(self) -> np.ndarray:
        return self.states[:, :INCREMENT_HIGH].copy()

    def restore(self, saved: np.ndarray) -> None:
        self.states[:, :INCREMENT_HIGH] = 0  # release 0.1.0 did not save the spare half word
        self.states[:, : saved.shape[1]] = saved


def _seed_words(seed: int, replicates: np.ndarray, key: int) -> np.ndarray:
    """SeedSequence's `generate_state(4, uint64)`, from its pool after the seed alone."""
    pool = np.random.SeedSequence(seed).pool[:, None]
    hashes = POOL * max(-(-seed.bit_length() // 32), POOL)
    for word in replicates.astype(np.uint32), np.array([key], np.uint32):
        pool = MIX[0] * pool - MIX[1] * _hashed(word, HASH_IN, hashes, POOL)
        pool, hashes = pool ^ pool >> 16, hashes + POOL
    halves = _hashed(np.tile(pool, (2, 1)), HASH_OUT, 0, 2 * POOL).astype(np.uint64)
    return halves[::2] | halves[1::2] << 32


def _hashed(words: np.ndarray, constants: tuple[int, int], done: int, count: int) -> np.ndarray:
    first, factor = constants
    each = [[first * pow(factor, done + k, HALF) % HALF] for k in range(count + 1)]
    multipliers = np.array(each, np.uint32)
    words = (words ^ multipliers[:-1]) * multipliers[1:]
    return words ^ words >> 16


def _plus(a: tuple[np.ndarray, ...], b: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    low = a[1] + b[1]
    return a[0] + b[0] + (low < a[1]), low


def _times_multiplier(high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (by_high, by_low), (a, b) = divmod(MULTIPLIER, WORD), (low >> 32, low & HALF - 1)
    c, d = divmod(by_low, HALF)
    middle = a * d + (b * d >> 32)
    carried = a * c + (middle >> 32) + (b * c + (middle & HALF - 1) >> 32)
    return high * by_low + low * by_high + carried, low * by_low
