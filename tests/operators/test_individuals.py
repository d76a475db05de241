"""`move`, `transition` and the draws, against exact distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import popsim
from popsim.engine import occupied
from popsim.engine.loop import make_stepper
from popsim.space import jumps
from popsim.space.grid import Grid
from popsim.space.jumps import kernel_jumps
from popsim.space.kernels import Laplace

LAPLACE = {"kernel": "laplace", "scale": 1.2, "shift": [0.7, -0.4]}
CHANCES = [[0.1, 0, 0.05], [0.6, 0.3, 0], [0, 0.7, 0.8]]


def mover(function, kernel, space, start, steps=1):
    model = {"state": {"N": {"counts": True}}, "dispersal": {"k": kernel}}
    model["next"] = {"N": f"{function}(N, k)"}
    return {"model": model, "space": space, "initial": {"N": start}, "steps": steps}


def last_frames(spec, replicates=1):
    spec = {**spec, "replicates": replicates, "record": {"fields": True}}
    frames = popsim.sweep(spec, jobs=1).series["N"]
    return frames[:, -1] if replicates > 1 else frames[-1]


def assert_multinomial(counts, total, chances):
    """Means and covariances, each within five of its standard errors."""
    runs, mean = len(counts), total * chances
    covariance = total * (np.diag(chances) - np.outer(chances, chances))
    variance, deviations = np.diag(covariance), counts - mean
    assert (abs(deviations.mean(axis=0)) <= 5 * np.sqrt(variance / runs)).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2 + abs(covariance)) / runs)
    assert (abs(deviations.T @ deviations / runs - covariance) <= 5 * error).all()


@pytest.mark.parametrize("total", [5, 2500, 10**9])
def test_move_has_the_moments_of_a_multinomial_whose_mean_is_disperse(total):
    setting = LAPLACE, {"shape": [4, 5]}
    chances = last_frames(mover("disperse", *setting, {"shape": "point"}))
    counts = last_frames(mover("move", *setting, {"shape": "point", "value": total}), 600)
    assert_multinomial(counts.reshape(600, -1), total, chances.ravel())


@pytest.mark.parametrize("boundary", ["absorbing", "reflecting", "periodic"])
@pytest.mark.parametrize("edge", [None, "absorbing", "reflecting"])
@pytest.mark.parametrize(
    "kernel",
    [
        LAPLACE,
        {"kernel": "2dt", "u": 3, "p": 1, "aspect": 2, "angle": 60},
        {"kernel": "neighbours", "fraction": 0.6},
        {"kernel": "gaussian", "sd": "1 + t", "shift": "t"},
    ],
    ids=lambda kernel: kernel["kernel"],
)
def test_a_crowd_moves_as_a_density_disperses(tmp_path, kernel, boundary, edge):
    space = {"shape": [5, 6], "boundary": boundary}
    if edge:
        np.save(tmp_path / "mask.npy", np.arange(30).reshape(5, 6) % 7 != 3)
        space["mask"] = {"file": str(tmp_path / "mask.npy"), "edge": edge}
    start = {"shape": "point", "at": [0, 1], "value": 1e13}
    mean, counts = (last_frames(mover(f, kernel, space, start, 2)) for f in ("disperse", "move"))
    assert (abs(counts - mean) <= 5 * np.sqrt(mean)).all()
    assert not (counts % 1).any()
    assert (counts.sum() == 1e13) == (boundary != "absorbing" and edge != "absorbing")


def test_far_from_the_edges_the_compiled_move_is_the_reference(tmp_path, on_reference):
    np.save(tmp_path / "mask.npy", np.arange(40 * 50).reshape(40, 50) % 7 != 3)
    space = {"shape": [40, 50], "mask": {"file": str(tmp_path / "mask.npy"), "edge": "reflecting"}}
    spec = mover("move", LAPLACE, space, {"shape": "point", "value": 40_000}, 3)
    compiled = last_frames(spec)
    with on_reference():
        assert_array_equal(last_frames(spec), compiled)


@settings(max_examples=25)
@given(st.floats(0.05, 30), st.integers(0, 10**12), st.integers(0, 2**32))
def test_on_a_ring_every_individual_makes_one_jump(scale, count, seed):
    jumps = kernel_jumps(Laplace(scale), Grid((40,), 1.0, (0,), "periodic"))
    assert jumps.draw(np.random.default_rng(seed), count)[1].sum() == count


@pytest.mark.parametrize("total", [4, 10**9])
def test_transition_has_the_moments_of_a_multinomial(total):
    model = {
        "classes": {"stage": 3},
        "state": {"N": {"over": "stage"}},
        "params": {"T": {"over": ["stage", "stage"], "default": CHANCES}},
        "next": {"N": "transition(T, N)"},
    }
    counts = last_frames({"model": model, "initial": {"N": [total, 0, 0]}, "steps": 2}, 4000)
    assert_multinomial(counts, total, np.linalg.matrix_power(CHANCES, 2)[:, 0])


def test_extinction_is_that_of_a_branching_process():
    """Juveniles mature or die. Adults may survive, and have Poisson young that disperse."""
    model = {
        "classes": {"stage": ["young", "adult"]},
        "state": {"N": {"over": "stage", "counts": True}},
        "params": {"T": {"over": ["stage", "stage"], "default": [[0, 0], [0.5, 0.4]]}},
        "dispersal": {"k": {"kernel": "lognormal", "meanlog": 0, "sdlog": 1}},
        "next": {"N": "transition(T, N) + move(poisson((stage == young) * 1.6 * N[adult]), k)"},
    }
    space, start = {"shape": [9], "boundary": "reflecting"}, {"adult": {"shape": "point"}}
    spec = {"model": model, "space": space, "initial": {"N": start}, "steps": 8, "replicates": 600}
    young = adult = 0
    for _ in range(8):
        young, adult = 0.5 + 0.5 * adult, (0.6 + 0.4 * adult) * np.exp(1.6 * (young - 1))
    extinct = np.count_nonzero(popsim.sweep(spec, jobs=1).metrics["final_total_N"] == 0)
    assert stats.binomtest(extinct, 600, adult).pvalue > 1e-3


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("gamma(0.7, 3)", stats.gamma(0.7, scale=3)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("negative_binomial(6, 0.8)", stats.nbinom(0.8, 0.8 / 6.8)),
    ],
)
def test_a_draw_has_its_distribution_on_both_steps(on_reference, draw, law):
    model = {"state": {"N": {"min": None}}, "next": {"N": draw}}
    spec = {"model": model, "space": {"shape": [20_000]}, "initial": {"N": 0}, "steps": 1}
    values, levels = last_frames(spec), law.ppf(np.linspace(0.05, 0.95, 10))
    assert_allclose((values[:, None] <= levels).mean(axis=0), law.cdf(levels), atol=0.015)
    with on_reference():
        assert_array_equal(last_frames(spec), values)


STAGED = """
model:
  classes: {stage: [seed, young, adult]}
  state: {N: {over: stage, counts: true}, P: {counts: true}}
  params:
    T: {over: [stage, stage], default: [[0.1, 0, 0], [0.6, 0.3, 0], [0, 0.5 / (1 + P), 0.8]]}
    year: shared(gamma(4, 0.25))
    K: 20 + x
  dispersal:
    k: {kernel: wald, mean: 2 * year, shape: 3}
    near: {kernel: neighbours, fraction: 0.5}
  let: {seeds: "negative_binomial(9 * year * N[adult] / (1 + sum(N) / K), 2)"}
  next:
    N: transition(T, N) + (stage == seed) * move(seeds, k)
    P: move(binomial(P, 0.9) + poisson(0.01 * N[adult] * P), near)
space: {boundary: reflecting, mask: {file: mask.npy}, shape: [12, 17]}
initial: {N: {adult: {shape: point, value: 40}}, P: {shape: point, value: 3, at: [5, 8]}}
events: {at: 2, every: 2, multiply: {N: 0.5}, where: x > 8}
metrics: [occupied_area, wave_speed]
steps: 6
"""


@pytest.mark.parametrize("spec", [STAGED, STAGED.replace("== seed", "< adult")], ids=["one", "two"])
def test_all_three_steps_make_the_same_draws(
    record, experiment, on_reference, monkeypatch, tmp_path, spec
):
    np.save(tmp_path / "mask.npy", np.arange(12 * 17).reshape(12, 17) % 7 != 3)
    compiled = record(spec)
    with on_reference():
        reference = record(spec)
    monkeypatch.setattr(occupied, "FEWEST_CELLS", 0)
    assert isinstance(make_stepper(experiment(spec, tmp_path)).step, occupied.OccupiedStep)
    assert compiled.total_N[-1] > 40
    for other in (reference, record(spec)):
        for name in ("N", "P", "total_N", "front", "occupied_area_N"):
            assert_array_equal(other[name], compiled[name])


@pytest.mark.parametrize("equation", ["move(N + poisson(0.1), k)", "move(N, k) + (t > 3)"])
def test_a_model_in_which_empty_cells_fill_is_stepped_everywhere(experiment, equation):
    model = (
        f"{{state: N, dispersal: {{k: {{kernel: laplace, scale: 1}}}}, next: {{N: '{equation}'}}}}"
    )
    spec = f"{{model: {model}, space: {{shape: [200, 200]}}, initial: {{N: 0}}}}"
    assert not isinstance(make_stepper(experiment(spec)).step, occupied.OccupiedStep)


def test_a_count_that_is_not_whole_is_a_divergence_with_a_hint():
    result = popsim.run(mover("move", LAPLACE, {"shape": [4, 5]}, 0.5))
    assert result.status == "diverged"
    assert "needs a whole n" in result.warnings[0]["message"]


def test_a_column_above_one_is_refused(experiment):
    with pytest.raises(popsim.InputError, match=r"add up to at most 1, not 1\.2 from stage seed"):
        experiment(
            STAGED.replace("mask: {file: mask.npy}, ", "").replace(
                "[0.6, 0.3, 0], [0, 0.5 / (1 + P)", "[1.1, 0.3, 0], [0, 0.5"
            )
        )


def test_the_total_of_counts_is_their_sum_and_a_block_of_them_is_whole():
    space = {"extent": [[0, 300], [0, 300]], "dx": 30, "boundary": "periodic"}
    start = {"shape": "block", "width": 90, "value": 3}
    result = popsim.run(mover("move", LAPLACE, space, start))
    assert (result.status, result.metrics["final_total_N"]) == ("ok", 27)


def test_round_off_in_the_weights_does_not_reorder_the_jumps(experiment, monkeypatch):
    """So that a seed gives the same landings on every computer."""
    run = experiment("{model: ide_seed_bank, space: {extent: [[0, 9], [0, 9]], dx: 1}}")
    kernel = run.kernel("seeds")
    usual, (weights, axes) = jumps._jumps(kernel, run.grid), jumps.weights_by_move(kernel, run.grid)
    noise = 1 + np.random.default_rng(0).integers(-2, 3, weights.shape) * 2.0**-52
    monkeypatch.setattr(jumps, "weights_by_move", lambda *_: (weights * noise, axes))
    other = jumps._jumps(kernel, run.grid)
    assert (other.down.tolist(), other.across.tolist()) == (
        usual.down.tolist(),
        usual.across.tolist(),
    )
