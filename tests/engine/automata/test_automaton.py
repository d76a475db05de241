import itertools

import numpy as np
import pytest
from scipy import sparse

from popsim.engine.automata.stepper import AutomatonStepper
from popsim.engine.log import log_columns

H, D, ARRIVAL = (0, 0.7, 0.3), (0, 0.25, 0.1), 0.15
START = np.array([[1, 0, 2], [0, 0, 1], [0, 2, 0]])
PARAMS = {"h_x": H[1], "h_y": H[2], "d_x": D[1], "d_y": D[2], "i_y": ARRIVAL}


def outcome(own, neighbours):
    """The chance of each new state, by trying the neighbours in every order."""
    chances = np.zeros(3)
    if own:
        chances[[0, own]] = D[own], 1 - D[own]
        return chances
    orders = list(itertools.permutations(neighbours))
    for order in orders:
        left = 1 / len(orders)
        for state in order:
            chances[state] += left * H[state]
            left *= 1 - H[state]
        chances[[0, 2]] += left * (1 - ARRIVAL), left * ARRIVAL
    return chances


def master_equation(updates):
    """The exact distribution over all 3^9 states of the torus."""
    states = np.array(list(itertools.product(range(3), repeat=9)))
    places = 3 ** np.arange(8, -1, -1)
    table = np.array([outcome(own, rest) for own, *rest in itertools.product(range(3), repeat=5)])
    index, update = np.arange(len(states)), 0
    for row, column in np.ndindex(3, 3):
        steps = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
        around = [(row + i) % 3 * 3 + (column + j) % 3 for i, j in steps]
        chances = table[states[:, around] @ places[-5:]] / 9
        for new in range(3):
            target = index + (new - states[:, around[0]]) * places[around[0]]
            update += sparse.csr_array((chances[:, new], (target, index)), (len(states),) * 2)
    distribution = 1.0 * (index == START.ravel() @ places)
    for _ in range(updates):
        distribution = update @ distribution
    return states, distribution


@pytest.mark.parametrize(("h_x", "tabled"), [(H[1], True), (f"{H[1]} + 0 * x", False)])
def test_automaton_follows_the_exact_master_equation(experiment, h_x, tabled):
    spec = f"{{model: ca_competition, space: {{shape: [3, 3]}}, params: {PARAMS | {'h_x': h_x}}}}"
    stepper = AutomatonStepper(experiment(spec))
    assert stepper.tabled == tabled
    log, runs = np.empty((2, log_columns(stepper.experiment), 1)), 12_000
    ends = np.empty((runs, 9), int)
    for end in ends:
        stepper.padded[...] = np.pad(START, 1, mode="wrap")
        stepper.advance(0, log)
        end[:] = stepper.sites.ravel()
    assert log[-1, :3, 0].tolist() == np.bincount(ends[-1], minlength=3).tolist()

    def features(sites):
        """Whether each site is in each state. Products give the joint chances of all pairs."""
        return (sites[:, :, None] == np.arange(3)).reshape(len(sites), -1).astype(float)

    states, distribution = master_equation(updates=2 * 9)
    exact = features(states).T @ (features(states) * distribution[:, None])
    observed = features(ends).T @ features(ends) / runs
    assert (np.abs(observed - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / runs)).all()


GROWTH = """
model:
  states: [empty, taken]
  params: {h: 1}
  rules: [{from: empty, to: neighbour, chance: h}]
initial: {taken: {shape: point, at: [0, 0]}}
space: {shape: [6, 9]}
steps: 80
"""


@pytest.mark.parametrize(("neighbourhood", "total"), [("von_neumann", 1), ("moore", 27)])
def test_only_moore_neighbours_reach_across_corners(record, tmp_path, neighbourhood, total):
    np.save(tmp_path / "chess.npy", np.indices((6, 9)).sum(axis=0) % 2 == 0)
    space = {"neighbourhood": neighbourhood, "mask": {"file": tmp_path / "chess.npy"}}
    result = record(GROWTH, space=space)
    assert result.final_total_taken == total
    assert (result.cell[-1] == -1).sum() == 27


@pytest.mark.parametrize(
    ("boundary", "total"), [("periodic", 48), ("absorbing", 24), ("reflecting", 24)]
)
def test_only_a_torus_leads_around_a_wall(measure, boundary, total):
    result = measure(GROWTH, h="x != 4", **{"space.boundary": boundary})
    assert result.metrics["final_total_taken"] == total


@pytest.mark.parametrize("space", [{"neighbourhood": "moore", "boundary": "periodic"}, {}])
def test_table_and_rules_are_the_same_process(record, space):
    def late_share(h_x):
        changes = {"h_x": h_x, "d_x": 0.3, "initial": {"invader": 0}, "steps": 1500}
        result = record(
            "model: ca_competition",
            space={"shape": [10, 14], "boundary": "absorbing"} | space,
            **changes,
        )
        return float(result.mean_native[100:].mean())

    assert late_share(0.4) == pytest.approx(late_share("0.4 + 0 * y"), abs=0.008)


def test_initial_shares_are_exact_and_seeds_differ(record):
    first, second = (record("model: ca_competition", seed=seed, steps=1) for seed in (0, 1))
    assert (first.total_native[0], first.total_invader[0]) == (1080, 1080)
    assert (first.cell[0] != second.cell[0]).mean() > 0.5
    assert first.cell.dtype == np.int8
    assert list(first.cell.states) == ["empty", "native", "invader"]


def test_events_thin_add_and_set_sites(record):
    events = [
        {"at": 1, "multiply": {"taken": 0.25}},
        {"at": 2, "set": {"taken": 0}, "where": "x < 50"},
        {"at": 3, "add": {"taken": 0.5}},
    ]
    result = record(
        GROWTH, h=0, space={"shape": [100, 100]}, initial={"taken": 1}, events=events, steps=3
    )
    assert result.mean_taken.values == pytest.approx([1, 0.25, 0.125, 0.5625], abs=0.015)
    assert not result.cell[2, :, :50].any()


def test_clustering_is_one_at_random_and_known_for_a_block(measure):
    still = {"h": 0, "steps": 1, "metrics": ["clustering"], "space.boundary": "periodic"}
    random = measure(GROWTH, initial={"taken": 0.3}, space={"shape": [200, 200]}, **still)
    assert random.metrics["clustering_taken"] == pytest.approx(1, abs=0.03)
    block = measure(GROWTH, initial={"taken": "x < 3 and y < 2"}, **still)
    assert block.metrics["clustering_taken"] == pytest.approx(7 / (108 * 6 * 5 / (54 * 53)))
