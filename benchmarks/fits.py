"""Fits to simulated data: a posterior against two peers, and an invasion against the clock."""

import statistics
import time
from collections.abc import Callable, Iterator

import emcee
import numpy as np
from arviz_stats.base import array_stats
from scipy.integrate import odeint

import popsim
from benchmarks.surveys import INVASION, survey
from benchmarks.timing import Row, calling, command, first_run, seconds
from popsim.formats.yaml.writer import dump

TIMES = np.arange(21.0)
# Rates, start and noise, like those of hare and lynx. Rates have normal priors, the rest lognormal.
TRUTH = np.array([0.55, 0.028, 0.8, 0.024, 34, 6, 0.25, 0.25])
CENTRES = np.array([1, 0.05, 1, 0.05, np.log(10), np.log(10), -1, -1])
SPREADS = np.array([0.5, 0.05, 0.5, 0.05, 1, 1, 1, 1])
KEYS = ("a", "b", "c", "d", "initial.H", "initial.L", "sd_H", "sd_L")
ENDS = (5, 1, 5, 1, 200, 200, 5, 5)
LOTKA_VOLTERRA = {
    "model": {
        "state": ["H", "L"],
        "params": {"a": 1, "b": 0.05, "c": 1, "d": 0.05},
        "rate": {"H": "(a - b * L) * H", "L": "(d * H - c) * L"},
    },
    "initial": {"H": 30, "L": 5},
    "define": {"sd_H": 0.3, "sd_L": 0.3},
    "fit": {
        "method": "posterior",
        "observe": {v: f"lognormal(log({v}), sd_{v})" for v in "HL"},
        "estimate": {
            key: {"range": [0, end], "prior": f"{'log' * (i > 3)}normal({centre}, {spread})"}
            for i, (key, end, centre, spread) in enumerate(
                zip(KEYS, ENDS, CENTRES, SPREADS, strict=True)
            )
        },
    },
}


def rates(state, t, a, b, c, d):
    hares, lynx = state.tolist() if isinstance(state, np.ndarray) else state  # floats are quicker
    return (a - b * lynx) * hares, (d * hares - c) * lynx


def with_emcee(logs: np.ndarray) -> np.ndarray:
    """Differential evolution on the logarithms. It is given the truth to start from."""

    def log_posterior(point: np.ndarray) -> float:
        values = np.exp(point)
        path = odeint(rates, values[4:6], TIMES, tuple(values[:4].tolist()), rtol=1e-6, atol=1e-6)
        priors = (np.concatenate([values[:4], point[4:]]) - CENTRES) / SPREADS
        errors = (logs - np.log(path)) / values[6:]
        height = point[:4].sum() - len(TIMES) * point[6:].sum()
        height -= (priors @ priors + (errors**2).sum()) / 2
        return height if np.isfinite(height) else -np.inf

    np.random.seed(0)
    sampler = emcee.EnsembleSampler(32, len(TRUTH), log_posterior, moves=emcee.moves.DEMove())
    sampler.run_mcmc(np.log(TRUTH) + 0.02 * np.random.randn(32, len(TRUTH)), 2500)
    return np.exp(sampler.get_chain(discard=250).swapaxes(0, 1))


def with_nuts(logs: np.ndarray) -> np.ndarray:
    """One chain with a dense mass matrix, from the truth, over JAX's own `odeint`."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from jax.experimental.ode import odeint
    from numpyro import distributions, infer

    def model() -> None:
        growth = numpyro.sample(
            "growth", distributions.TruncatedNormal(CENTRES[:4], SPREADS[:4], low=0)
        )
        rest = numpyro.sample("rest", distributions.LogNormal(CENTRES[4:], SPREADS[4:]))
        path = odeint(
            lambda *given: jnp.stack(rates(*given)),
            rest[:2],
            TIMES,
            *growth,
            rtol=1e-6,
            atol=1e-6,
            mxstep=1000,
        )
        numpyro.sample("logs", distributions.Normal(jnp.log(path), rest[2:]), obs=logs)

    jax.clear_caches()
    numpyro.enable_x64()
    start = infer.init_to_value(values={"growth": TRUTH[:4], "rest": TRUTH[4:]})
    nuts = infer.NUTS(model, dense_mass=True, init_strategy=start)
    chain = infer.MCMC(nuts, num_warmup=500, num_samples=4000, progress_bar=False)
    chain.run(jax.random.key(0))
    return np.hstack([chain.get_samples()[key] for key in ("growth", "rest")])[None]


def posterior() -> Iterator[Row]:
    noise = TRUTH[6:] * np.random.default_rng(0).standard_normal((len(TIMES), 2))
    logs = np.log(odeint(rates, TRUTH[4:6], TIMES, tuple(TRUTH[:4]))) + noise
    data = {"t": TIMES, "H": np.exp(logs[:, 0]), "L": np.exp(logs[:, 1])}
    known = popsim.fit(LOTKA_VOLTERRA, data=data, jobs=1).estimates.values()
    means, sds = (np.array([own[key] for own in known]) for key in ("value", "se"))

    def ours(seed: int) -> float:
        found = popsim.fit(LOTKA_VOLTERRA, data=data, set={"seed": seed}, jobs=1)
        return min(own["ess"] for own in found.estimates.values())

    def theirs(sample: Callable[[np.ndarray], np.ndarray]) -> float:
        draws = sample(logs)
        assert (np.abs(draws.mean(axis=(0, 1)) - means) < 0.15 * sds).all()
        return array_stats.ess(draws, 0, 1).min()

    def pace(work: Callable[..., float], argument: object) -> float:
        started = time.perf_counter()
        return work(argument) / (time.perf_counter() - started)

    paces = [(pace(ours, n), pace(theirs, with_emcee), pace(theirs, with_nuts)) for n in range(3)]
    work = "Lotka-Volterra posterior, 8 unknowns and 42 values"
    yield Row(work, "effective samples a second", statistics.median(p[0] for p in paces), unit="")
    for index, (peer, least) in enumerate([("emcee over odeint", 10), ("NumPyro's NUTS", 1)], 1):
        gain = statistics.median(own[0] / own[index] for own in paces)
        yield Row(work, f"those against {peer}", gain, least=least)


def invasion() -> Iterator[Row]:
    data = survey(0)
    np.savetxt("survey.csv", np.c_[*data.values()], "%g", ",", header=",".join(data), comments="")
    spec = dump(INVASION | {"fit": INVASION["fit"] | {"data": "survey.csv"}})
    work = f"an invasion on 2,000 cells: 3 unknowns with profiles, {len(data['t'])} counts"
    whole = statistics.median(seconds(calling(command("fit", spec))) for _ in range(5))
    yield Row(work, "the whole command", whole, most=10, unit=" s")
    yield Row(work, "with nothing compiled yet", first_run(spec, "fit"), unit=" s")
