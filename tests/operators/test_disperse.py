"""The lattice stencil and habitat masks, against sending each share on its way by hand."""

import itertools

import numpy as np
import pytest

import popsim

BOUNDARIES = ["absorbing", "reflecting", "periodic"]
SPREAD = """
model:
  state: [N]
  params: {D: 0.6}
  dispersal: {k: {kernel: neighbours, fraction: D}}
  next: {N: "disperse(N, k)"}
initial: {N: {shape: random}}
steps: 2
"""


def moved_by_hand(n, fraction, habitat, boundary, moore):
    reach = (1, 2) if moore else (1,)
    offsets = [o for o in itertools.product((-1, 0, 1), repeat=n.ndim) if np.abs(o).sum() in reach]
    leaving = fraction * n
    result = n - leaving
    for site, offset in itertools.product(np.ndindex(n.shape), offsets):
        target = np.add(site, offset)
        target = tuple(target % n.shape if boundary == "periodic" else target)
        if (
            all(0 <= i < count for i, count in zip(target, n.shape, strict=True))
            and habitat[target]
        ):
            result[target] += leaving[site] / len(offsets)
        elif boundary == "reflecting":
            result[site] += leaving[site] / len(offsets)
    return result


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shapes", "moore", "landscape"),
    [
        ([(5, 7), (1, 4), (4, 1), (2, 2), (130, 67)], False, False),
        ([(6, 5), (1, 3), (2, 1)], True, False),
        ([(9,), (1,)], False, False),
        ([(7, 6)], False, True),
    ],
)
def test_neighbours_get_their_shares(record, tmp_path, boundary, shapes, moore, landscape):
    for shape in shapes:
        space = {"shape": shape, "boundary": boundary}
        space["neighbourhood"] = "moore" if moore else "von_neumann"
        habitat, fraction, changes = np.ones(shape, bool), 0.6, {}
        if landscape:
            generator = np.random.default_rng(0)
            habitat, fraction = generator.random(shape) < 0.7, generator.random(shape)
            np.save(tmp_path / "D.npy", np.where(habitat, fraction, np.nan))
            changes = {"D": {"file": tmp_path / "D.npy"}}
        frames = record(SPREAD, space=space, **changes).N.values
        for before, after in itertools.pairwise(frames):
            expected = moved_by_hand(before, fraction, habitat, boundary, moore)
            np.testing.assert_allclose(after, expected, rtol=1e-14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "kernel",
    [
        {"kernel": "neighbours", "fraction": 0.9},
        {"kernel": "gaussian", "sd": 2, "shift": [1, -0.5]},
        {"kernel": "cauchy", "scale": 1},
    ],
)
def test_only_absorbing_edges_lose_mass(record, tmp_path, boundary, kernel):
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((12, 17)) < 0.6)
    for mask in (None, "reflecting", "absorbing"):
        space = {"shape": [12, 17], "boundary": boundary}
        space |= {"mask": {"file": tmp_path / "mask.npy", "edge": mask}} if mask else {}
        totals = record(SPREAD, space=space, steps=20, **{"dispersal.k": kernel}).total_N.values
        if "absorbing" in (boundary, mask):
            assert (np.diff(totals) < -1e-6 * totals[:-1]).all()
        else:
            np.testing.assert_allclose(totals, totals[0], rtol=1e-12)


def test_dispersal_can_follow_dispersal_and_growth(record):
    nested = SPREAD.replace('"disperse(N, k)"', '"disperse(2 * disperse(N, k)^2, k) + N"')
    before, after = record(nested, space={"shape": [5, 8]}, steps=1).N.values

    def move(n):
        return moved_by_hand(n, 0.6, np.ones(n.shape, bool), "absorbing", moore=False)

    np.testing.assert_allclose(after, move(2 * move(before) ** 2) + before, rtol=1e-14)


def test_threads_change_no_bit(command, tmp_path):
    spec = "{model: cml_allee, params: {r: 3.9}, space: {shape: [1500, 1400]}, steps: 6, initial: {N: {shape: random}}, record: {every: 6}}"  # noqa: E501
    for jobs in (1, 2):
        assert command("run", "-", "-o", f"{jobs}.h5", "--jobs", jobs, input=spec).exit_code == 0
    with popsim.open_result("1.h5") as one, popsim.open_result("2.h5") as two:
        assert one.equals(two)
