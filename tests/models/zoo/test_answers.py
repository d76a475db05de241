"""Each zoo spec gives what its comment says: a closed form, or plain NumPy's and SciPy's answer."""

import itertools
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx  # noqa: PT013
from scipy import integrate, ndimage, optimize, special, stats

import popsim
from popsim.models.library import ZOO, zoo_names, zoo_path

WARNED = {
    "fat_tails": ["front_accelerating"],
    "plankton_patches": ["branch_lost"],
    "turing_pattern": ["branch_lost"],
    "robertson": ["still_falling"],
}
CHECKS = {}


def checks(name):
    return lambda check: CHECKS.setdefault(name, check)


@pytest.mark.parametrize("name", zoo_names())
def test_a_zoo_model_starts_from_init_and_gives_its_known_answer(name, command):
    spec = command("init", name).stdout
    assert re.match(r'# (After|Growth after) [^(]+ \(\d{4}\), "', spec)
    assert command("run", "-", "-o", "a.h5", input=spec).exit_code == 0
    with popsim.open_result("a.h5") as result:
        assert result.warning_code.values.tolist() == WARNED.get(name, [])
        CHECKS[name](result.load())


def test_the_zoo_is_listed_and_explained(command):
    listed = [line.split()[0] for line in command("models", "--zoo").stdout.splitlines()]
    assert listed == zoo_names() == sorted(CHECKS)
    assert "Stock and recruitment" in command("models", "Ricker").stdout
    assert "popsim init ricker" in command("check", "-", input="model: ricker").stderr
    assert "Did you mean lpa_beetle?" in command("init", "lpa_beatle").stderr


@pytest.mark.parametrize("name", zoo_names())
def test_a_zoo_model_can_be_had_as_a_model_file(name, command, tmp_path):
    (tmp_path / "mine.yaml").write_text(command("init", name, "--model-file").stdout, "utf-8")
    assert command("models", "mine.yaml").stdout.startswith(f"{name}, ")


def rerun(name, **changes):
    return popsim.run(zoo_path(name), set=changes)


def points(result):
    kinds, values = result.bifurcation_type.values, result.bifurcation_value.values
    return list(zip(kinds.tolist(), values.tolist(), strict=True))


def stable_state(result, *variables):
    [index] = np.flatnonzero(result.equilibrium_stable)
    return [float(result[f"equilibrium_state_{v}"][index]) for v in variables]


def least_ratio(growth, limit):
    """The speed of a pulled front, from the growth rate of a leading edge exp(-s x)."""
    return optimize.minimize_scalar(lambda s: growth(s) / s, bounds=(1e-3, limit)).fun


def assert_pulled(result, speed):
    """A pulled front is a little slower than its final speed, by about its stated error."""
    assert 0.5 < (speed - result.wave_speed) / result.wave_speed_error < 1.5


def convolution(result, cdf):
    """On the result's line, by direct summation."""
    dx, cells = float(result.x[1] - result.x[0]), len(result.x)
    # By symmetry from the lower tail, where a difference of two values keeps its digits.
    below = -np.abs(np.arange(1 - cells, cells)) * dx
    weights = cdf(below + dx / 2) - cdf(below - dx / 2)
    return lambda field: np.convolve(field, weights, "valid")


@checks("beverton_holt_line")
def _(result):
    speed = least_ratio(lambda s: math.log(2 / (1 - s * s)), 0.99)
    assert result.linear_speed == approx(speed, abs=1e-6)
    assert_pulled(result, speed)


@checks("beverton_holt_plane")
def _(result):
    speed = math.sqrt(2 * math.log(2))
    assert result.linear_speed == approx(speed, abs=1e-6)
    assert_pulled(result, speed)
    for name in ("wave_speed_left", "wave_speed_up", "wave_speed_down", "radial_speed"):
        assert result[name] == approx(float(result.wave_speed), rel=1e-3)


@checks("two_stage_plant")
def _(result):
    def growth(s, wind):
        seeds = 3 * math.exp(s * wind) / (1 - (s / 2) ** 2)
        return math.log(max(abs(np.linalg.eigvals([[0.7, 0.21], [seeds, 0.49]]))))

    downwind, upwind = (least_ratio(lambda s, w=w: growth(s, w), 1.99) for w in (0.1, -0.1))
    assert result.linear_speed == approx(downwind, abs=1e-6)
    assert_pulled(result, downwind)
    assert result.wave_speed_left == approx(upwind, rel=0.02)
    [adults] = stable_state(result, "adults")
    assert result.adults[-1].sel(x=0, method="nearest") == approx(adults)


@checks("competing_fronts")
def _(result):
    speed = math.sqrt(2 * math.log(2 / 1.4))
    assert_pulled(result, speed)
    assert result.resident[-1].sel(x=0, method="nearest") < 1e-4
    linear = rerun("competing_fronts", steps=6, metrics=["linear_speed"]).metrics["linear_speed"]
    assert linear == approx(speed, abs=1e-9)


@checks("alternating_years")
def _(result):
    assert result.front_regime == "pulsating"
    assert result.wave_speed == approx(math.sqrt(math.log(4)), abs=float(result.wave_speed_error))
    assert result.wave_speed_error < 0.02


@checks("drift_paradox")
def _(result):
    def speed(drift):
        return least_ratio(lambda s: 0.6 + math.exp(s * drift + s * s / 2) - 1, 5)

    assert result.linear_speed == approx(speed(0.4), abs=1e-6)
    assert_pulled(result, speed(0.4))
    assert speed(-0.4) - 0.03 < result.wave_speed_left < speed(-0.4)


@checks("step_growth")
def _(result):
    assert result.wave_speed == approx(-math.log(0.4), abs=float(result.wave_speed_error))
    assert result.wave_speed_error == approx(0.005)


@checks("periodic_habitat")
def _(result):
    """A leading edge exp(-s x) p(x), with p as periodic as the habitat, gives an eigenproblem."""
    x = (np.arange(80) + 0.5) * 0.2
    jumps = (x[:, None] - x)[..., None] + 16 * np.arange(-12, 13)
    weights = stats.laplace.cdf(0.1 - abs(jumps)) - stats.laplace.cdf(-0.1 - abs(jumps))

    def growth(s):
        matrix = (weights * np.exp(s * jumps)).sum(axis=-1) * np.where(x < 8, 3, 0.5)
        return math.log(max(abs(np.linalg.eigvals(matrix))))

    assert result.front_regime == "pulsating"
    assert_pulled(result, least_ratio(growth, 0.9))


@checks("fat_tails")
def _(result):
    assert (result.front_regime, np.isnan(result.wave_speed)) == ("accelerating", True)
    spread, density = convolution(result, stats.gennorm(0.5).cdf), result.N[0].values
    for _ in range(5):
        density = spread(2 * density / (1 + density))
    assert_allclose(result.N[5], density, rtol=1e-8)
    # The tail R^t exp(-sqrt(x)) is at one height where sqrt(x) has grown by ln R a step.
    assert np.diff(np.sqrt(result.front[-5:])) == approx(math.log(2), rel=0.05)


@checks("crowding_dispersal")
def _(result):
    spread, density = convolution(result, special.ndtr), result.N[0].values
    for _ in range(120):
        born = 1.3 * density / (1 + 0.3 * density)
        leaving = born * (1 - 0.98 * np.exp(-5 * born))
        density = born - leaving + spread(leaving)
    assert_allclose(result.N[-1], density, rtol=1e-8)
    pulled = least_ratio(lambda s: math.log(1.3 * (0.98 + 0.02 * math.exp(s * s / 2))), 5)
    assert result.wave_speed > 1.5 * pulled
    both = rerun("crowding_dispersal", metrics=["wave_speed", "linear_speed"])
    assert both.metrics["linear_speed"] == approx(pulled, abs=1e-6)
    assert [warning["code"] for warning in both.warnings] == ["may_be_pushed"]


@checks("shifting_habitat")
def _(result):
    """In the strip's own frame the population lasts if the leading eigenvalue is above 1."""
    x = (np.arange(120) + 0.5) / 10

    def growth(speed):
        return 0.2 * max(abs(np.linalg.eigvals(stats.norm.pdf(x[:, None] + speed - x)))) - 1

    critical = optimize.brentq(growth, 0.5, 1.3)
    assert critical == approx(1.15, abs=0.005)
    assert (result.persists, float(result.wave_speed)) == (1, approx(0.8))
    changes = {"steps": 1000, "space.extent": [-100, 1400]}
    for speed, lasts in ((critical - 0.02, True), (critical + 0.02, False)):
        assert rerun("shifting_habitat", speed=speed, **changes).metrics["persists"] is lasts


@checks("critical_patch")
def _(result):
    assert points(result) == [("transcritical", approx(math.pi / 2, abs=1e-4))]


@checks("pinned_front")
def _(result):
    def patches_taken(migration):
        density = result.N[0].values
        for _ in range(400):
            mixed = ndimage.convolve1d(density, [migration / 2, 1 - migration, migration / 2])
            density = mixed + density * (1 - density) * (density - 0.3)
        return density

    assert_allclose(result.N[-1], patches_taken(0.02), atol=1e-12)
    assert (result.front_regime, int((result.N[-1] > 0.5).sum())) == ("stalled", 11)
    freed = rerun("pinned_front", migration=0.1).metrics
    mean_speed = ((patches_taken(0.1) > 0.5).sum() - 11) / 2 / 400
    assert (freed["front_regime"], freed["wave_speed"]) == ("constant", approx(mean_speed, rel=0.1))


def onset(matrix, wavenumbers, low, high, is_map=False):
    """Where the least stable ripple begins to grow, and its wavelength."""

    def growth(value):
        found = np.linalg.eigvals([matrix(value, k) for k in wavenumbers])
        return (abs(found) - 1 if is_map else found.real).max(axis=1)

    value = optimize.brentq(lambda value: growth(value).max(), low, high, xtol=1e-12)
    return value, 2 * math.pi / wavenumbers[growth(value).argmax()]


@checks("plankton_patches")
def _(result):
    def matrix(ratio, k):
        return [[1 + math.cos(k) - 1, -2], [2, -2 + ratio * (math.cos(k) - 1)]]

    value, wavelength = onset(matrix, 2 * np.pi * np.arange(1, 25) / 48, 1, 30)
    assert points(result) == [("transcritical", approx(value, rel=1e-8))]
    assert result.bifurcation_wavelength[0] == approx(wavelength)
    assert result.N[-1].std() > 10 * result.N[0].std()


@checks("vegetation_stripes")
def _(result):
    def matrix(rain, k):
        plants = (rain + math.sqrt(rain**2 - 0.81)) / 0.9
        flow = 20 * (np.exp(1j * k) - 1)
        return [[0.45 + 0.5 * (math.cos(k) - 1), plants**2], [-0.9, flow - 1 - plants**2]]

    value, wavelength = onset(matrix, 2 * np.pi * np.arange(1, 31) / 60, 1, 3)
    assert points(result) == [("fold", approx(0.9)), ("hopf", approx(value, rel=1e-8))]
    assert result.bifurcation_wavelength[1] == approx(wavelength)
    assert result.N[-1].std() > 3 * result.N[0].std()


@checks("dispersal_patterns")
def _(result):
    prey = 1 / 1.38

    def matrix(ranging, k):
        local = [[1 - 3 * prey, -prey], [1.38 * 3 * (1 - prey), 1]]
        return local / (1 + (k * np.array([[0.2], [ranging]])) ** 2)

    value, wavelength = onset(matrix, 2 * np.pi * np.arange(1, 30) / 20, 0.2, 4, is_map=True)
    assert points(result) == [("flip", approx(value, rel=0.01))]  # on cells a quarter as wide
    assert result.bifurcation_wavelength[0] == approx(wavelength)
    # The totals are the same at every step, and the pattern at every other.
    assert (result.regime, result.period, result.pattern) == ("cycle", 2, "patterned")


@checks("nicholson_bailey")
def _(result):
    assert result.persists
    assert result.H[-1].std() > result.H[-1].mean()
    assert result.mean_H[-1000:].std() < 0.2 * result.mean_H[-1000:].mean()
    assert not rerun("nicholson_bailey", space="none").metrics["persists"]

    def spread(field, fraction):
        around = np.full((3, 3), fraction / 8)
        around[1, 1] = 1 - fraction
        return ndimage.convolve(field, around, mode="constant")

    hosts, wasps = result.H[0].values, result.P[0].values
    for _ in range(30):
        escapes = np.exp(-wasps)
        hosts, wasps = spread(2 * hosts * escapes, 1), spread(hosts * (1 - escapes), 0.89)
    assert [result.total_H[30], result.total_P[30]] == approx([hosts.sum(), wasps.sum()], rel=1e-8)


@checks("clumped_parasitoids")
def _(result):
    wasps = 0.6 / 0.05 * (2 ** (1 / 0.6) - 1)
    assert stable_state(result, "H", "P") == approx([2 * wasps, wasps])
    assert result.final_mean_P == approx(wasps)
    assert points(result) == [("neimark_sacker", approx(1))]


@checks("lpa_beetle")
def _(result):
    state, change, growth, path = np.array([250.0, 5, 100]), np.ones(3), [], []
    for _ in range(20_000):
        path.append(state)
        larvae, pupae, adults = state
        eggs, spared = (
            6.598 * math.exp(-0.01209 * larvae - 0.01155 * adults),
            math.exp(-0.35 * adults),
        )
        state = np.array([eggs * adults, 0.7945 * larvae, pupae * spared + 0.04 * adults])
        jacobian = [
            [-0.01209 * eggs * adults, 0, eggs * (1 - 0.01155 * adults)],
            [0.7945, 0, 0],
            [0, spared, 0.04 - 0.35 * pupae * spared],
        ]
        change = jacobian @ change
        growth.append(math.log(size := math.hypot(*change)))
        change /= size
    assert_allclose(np.c_[result.L, result.P, result.A][:50], path[:50], rtol=1e-9)
    assert result.regime == "chaotic"
    assert result.lyapunov == approx(np.mean(growth), abs=4 * float(result.lyapunov_error))


@checks("ricker")
def _(result):
    def multiplier(r):
        """Of the 2-cycle, whose two points add up to 2."""
        low = optimize.brentq(lambda n: n * math.exp(r * (1 - n)) - (2 - n), 1e-3, 0.99)
        return (1 - r * low) * (1 - r * (2 - low))

    second = optimize.brentq(lambda r: multiplier(r) + 1, 2.3, 2.6)
    assert points(result)[:2] == [("flip", approx(2)), ("flip", approx(second))]
    assert (result.regime, result.period) == ("cycle", 2)
    assert result.lyapunov == approx(math.log(abs(multiplier(2.3))) / 2)


@checks("delayed_logistic")
def _(result):
    assert points(result) == [("transcritical", approx(1)), ("neimark_sacker", approx(2))]
    assert (result.regime, float(result.lyapunov)) == ("quasiperiodic", approx(0, abs=1e-4))


@checks("spruce_budworm")
def _(result):
    # At a fold K = 2 N^3 / (N^2 - 1) and r = 2 N^3 / (1 + N^2)^2.
    sizes = np.roots([2, -10, 0, 10])
    folds = sorted(2 * n**3 / (1 + n * n) ** 2 for n in sizes[sizes > 0])
    assert points(result) == [("fold", approx(fold)) for fold in folds]
    assert result.equilibrium_state_N[1:].values == approx([4 - 11**0.5, 2, 4 + 11**0.5])
    assert result.final_mean_N == approx(4 + 11**0.5)


@checks("enrichment")
def _(result):
    assert points(result) == [("transcritical", approx(1)), ("hopf", approx(3))]
    assert stable_state(result, "N", "P") == approx([1, 1])
    assert [result.final_mean_N, result.final_mean_P] == approx([1, 1])


@checks("endemic_infection")
def _(result):
    assert points(result) == [("transcritical", approx(0.3))]
    assert stable_state(result, *"SIR") == approx([1 / 3, 2 / 9, 4 / 9])
    assert result.final_mean_I == approx(2 / 9)


@checks("habitat_destruction")
def _(result):
    assert stable_state(result, "strong", "fugitive") == approx([0.3, 0.3])
    # Each lasts where its share of the habitat is above e / c.
    assert sorted({round(value, 9) for _, value in points(result)}) == [0.125, 0.5]


@checks("contact_process")
def _(result):
    assert result.threshold_low < 0.4122 < result.threshold_high
    assert result.threshold_high - result.threshold_low < 0.03


@checks("raster_barrier")
def _(result):
    """No front outruns its longest jumps, and these cross the river only at the bridge."""
    arrival, habitat = result.arrival_time.values, result.habitat.values == 1
    assert (np.isnan(arrival) == ~habitat).all()
    dx = float(result.x[1] - result.x[0])
    gaps = np.maximum(abs(np.arange(-8, 9)) - 0.5, 0) * dx
    within_reach = np.hypot(gaps[:, None], gaps) < 700
    reached = arrival == 0
    for step in itertools.count(1):
        assert not (arrival < step)[~reached].any()
        if reached[habitat].all():
            break
        reached = ndimage.binary_dilation(reached, within_reach) & habitat
    east_bank = result.arrival_time.sel(x=502450)
    assert east_bank.sel(y=7002350) < east_bank.sel(y=7000350)
    np.save("banks.npy", np.tile(habitat.all(axis=0), (len(habitat), 1)))
    popsim.run("a.h5", "b.h5", set={"space.mask": {"file": "banks.npy"}})
    with popsim.open_result("b.h5") as unbridged:
        assert np.isnan(unbridged.arrival_time.sel(x=slice(502000, None))).all()


@checks("extinction_risk")
def _(result):
    """The exact chance of lasting, from the Markov chain on whole numbers."""
    sizes = np.arange(400)
    weather, weights = np.polynomial.hermite_e.hermegauss(30)
    lasting = popsim.sweep("a.h5", jobs=1).metrics["persists"].mean(axis=1)
    for variation, share in zip([0, 0.3, 0.6, 0.9], lasting, strict=True):
        means = sizes[:, None] * np.exp(0.3 * (1 - sizes[:, None] / 40) + variation * weather)
        step = stats.poisson.pmf(sizes[:, None, None], means) @ weights / weights.sum()
        step[-1] += 1 - step.sum(axis=0)  # larger numbers crash no less than the largest here
        exact = 1 - np.linalg.matrix_power(step, 100)[0, 20]
        assert share == approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / 500) + 1e-3)


@checks("fisher_wave")
def _(result):
    assert result.linear_speed == approx(2 * math.sqrt(0.5 * 0.5), rel=1e-9)
    assert_pulled(result, 1)


@checks("nagumo_wave")
def _(result):
    assert result.wave_speed == approx(math.sqrt(2 * 0.5) * (0.5 - 0.2), rel=1e-3)
    retreating = rerun("nagumo_wave", a=0.7, **{"initial.N.width": 70}).metrics
    assert retreating["wave_speed"] == approx(-0.2, rel=2e-3)


@checks("diffusive_patch")
def _(result):
    assert points(result) == [("transcritical", approx(math.pi * math.sqrt(2 / 0.5), rel=3e-4))]


@checks("washout")
def _(result):
    current = 2 * math.sqrt(1 - (math.pi / 8) ** 2)
    assert points(result) == [("transcritical", approx(current, rel=1e-3))]
    for speed in (0.95 * current, 1.05 * current):
        run = rerun("washout", v=speed, steps=300, **{"metrics.bifurcations": False})
        assert run.metrics["persists"] == (speed < current)


@checks("turing_pattern")
def _(result):
    """At the onset the determinant of J - k^2 D has a double root in k^2."""
    (a, b), (c, d) = (0.8, 1), (-1.8, -1)
    ratio = max(np.roots([a * a, 2 * a * d - 4 * (a * d - b * c), d * d]))
    wavelength = 2 * math.pi / math.sqrt((ratio * a + d) / (2 * ratio))
    assert points(result) == [("transcritical", approx(ratio, rel=1e-3))]
    assert result.bifurcation_wavelength.values == approx([wavelength], rel=0.02)
    last = result.U[-1].values
    assert np.ptp(last) > 1
    assert np.count_nonzero(np.diff(last > last.mean())) == 6


@checks("hutchinson")
def _(result):
    assert points(result) == [("hopf", approx(math.pi / 2 / 0.5, rel=1e-9))]
    leading = special.lambertw(-0.5 * 4) / 4
    at_capacity = rerun("hutchinson").metrics["equilibria"][-1]
    assert at_capacity["eigenvalues"][0] == approx([leading.real, leading.imag], rel=1e-9)
    assert not at_capacity["stable"]
    # By Lindstedt's method the frequency falls by 2 / (3 pi - 2) of the excess in r tau.
    near_onset = rerun("hutchinson", tau=3.2, steps=4000, **{"metrics.bifurcations": False})
    frequency = (math.pi / 2 - 2 * (1.6 - math.pi / 2) / (3 * math.pi - 2)) / 3.2
    assert near_onset.metrics["period"] == approx(2 * math.pi / frequency, rel=2e-4)


@checks("food_chain")
def _(result):
    def rates(t, state, b):
        plants, grazers, predators = state
        grazed = 5 * plants * grazers / (1 + b * plants)
        hunted = 0.1 * grazers * predators / (1 + 2 * grazers)
        return (
            plants * (1 - plants) - grazed,
            grazed - hunted - 0.4 * grazers,
            hunted - 0.01 * predators,
        )

    def peak(t, state, b):
        return rates(t, state, b)[2]

    peak.direction = -1
    assert result.regime == "chaotic"
    swept = popsim.sweep("a.h5", set={"sweep.b": [2, 2.2, 2.3]}, jobs=1)
    assert swept.metrics["regime"].tolist() == ["fixed_point", "cycle", "cycle"]
    for index, b, peaks in ((1, 2.2, 1), (2, 2.3, 2)):
        start = [swept.series[f"total_{v}"][index, -1] for v in "XYZ"]
        path = integrate.solve_ivp(
            rates, (0, 400), start, "DOP853", events=peak, args=(b,), rtol=1e-10, atol=1e-13
        )
        times, heights = path.t_events[0], path.y_events[0][:peaks, 2]
        assert swept.metrics["period"][index] == approx(times[peaks] - times[0], rel=1e-6)
        kept = swept.series["maxima_Z"][index]
        assert np.sort(kept[~np.isnan(kept)][-peaks:]) == approx(np.sort(heights), rel=1e-6)


@checks("robertson")
def _(result):
    """The values at t = 1e11 are those of the Bari test set for initial value problems."""
    assert_allclose(result.A + result.B + result.C, 1, rtol=1e-12)
    assert [float(result[v][1]) for v in "ABC"] == approx(
        [0.7158271, 9.185535e-6, 0.2841637], rel=1e-6
    )
    late = rerun("robertson", dt=1e9).metrics
    assert late["final_total_A"] == approx(0.2083340149701255e-7, rel=1e-7, abs=0)
    assert late["final_total_B"] == approx(0.8333360770334713e-13, rel=1e-7, abs=0)


@checks("staged_invader")
def _(result):
    def speed(rates):
        survival, fertility = rates

        def growth(s):
            return math.log(max(np.linalg.eigvals(survival + fertility / (1 - s**2)).real))

        return optimize.minimize_scalar(
            lambda s: growth(s) / s, bounds=(0.01, 0.99), options={"xatol": 1e-10}
        ).fun

    rates = np.zeros((2, 3, 3))
    rates[0], rates[1, 0, 2] = [[0.2, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0.8]], 20
    assert result.growth_rate == approx(max(np.linalg.eigvals(rates.sum(axis=0)).real))
    assert result.linear_speed == approx(speed(rates))
    assert_pulled(result, speed(rates))
    changes = [1e-5 * rates * (np.arange(18) == i).reshape(2, 3, 3) for i in np.flatnonzero(rates)]
    expected = [math.log(speed(rates + h) / speed(rates - h)) / 2e-5 for h in changes]
    assert_allclose(result.sensitivity_elasticity, expected, rtol=1e-5)


@checks("size_structure")
def _(result):
    z = np.arange(-0.95, 9, 0.1)
    growth = 0.1 * special.expit(z - 1.5) * stats.norm.pdf(z[:, None], 1.2 + 0.75 * z, 0.5)
    births = 0.1 * np.outer(stats.norm.pdf(z, 1, 0.4), 0.5 * special.expit(2 * (z - 4)) * z)
    assert result.growth_rate == approx(max(np.linalg.eigvals(growth + births).real))
    # At rest, crowding cuts the offspring of a lifetime to one.
    offspring = np.trace(births @ np.linalg.inv(np.eye(100) - growth))
    [index] = np.flatnonzero(result.equilibrium_stable)
    assert 0.1 * result.equilibrium_state_N[index].sum() == approx(math.log(offspring) / 0.01)


@checks("patch_network")
def _(result):
    east, north, area = np.loadtxt(ZOO / "patches.csv", float, "#", ",", None, 1, (1, 2, 3)).T
    near = np.exp(-np.hypot(east - east[:, None], north - north[:, None]) / 1.5) - np.eye(len(area))
    capacity = np.linalg.eigvalsh(area[:, None] * near * area)[-1]
    assert result.threshold == approx(0.1 * capacity, rel=1e-3)
    p = result.p.values[-1]
    assert_allclose(0.1 * (near * area) @ p * (1 - p), 0.3 / area * p, rtol=1e-6)


@checks("good_and_bad_years")
def _(result):
    years = np.array([[[0, 1.5], [0.5, 0.7]], [[0, 0.1], [0.1, 0.3]]])
    assert max(np.linalg.eigvals(0.8 * years[0] + 0.2 * years[1])) == approx(1.09, abs=0.005)
    draws, n, logs = np.random.default_rng(1).random((1000, 2000)) < 0.2, np.ones((2000, 2)), []
    for dry in draws:
        n = np.einsum("kij,kj->ki", years[dry * 1], n / n.sum(axis=1, keepdims=True))
        logs.append(np.log(n.sum(axis=1)).mean())
    error = float(result.growth_rate_error)
    assert result.growth_rate == approx(math.exp(np.mean(logs[20:])), abs=4 * error)
    assert result.growth_rate < 1 - 4 * error
