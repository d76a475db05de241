"""The `equilibria` metric."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.conservation import at_start_totals, own_modes
from popsim.dynamics.findings import Findings, unmeasured
from popsim.dynamics.roots import (
    MOST_SPECIES,
    Roots,
    find_roots,
    has_many_classes,
    tries_every_face,
)
from popsim.dynamics.spectrum import STEEP, verdicts
from popsim.dynamics.structures import check_size
from popsim.dynamics.system import LocalSystem
from popsim.errors import Notice
from popsim.spec.experiment import Experiment

# A double root is known to about half the digits, and its verdict must hold over that range.
NUDGES = np.array([1, 1 - 1e-7, 1 + 1e-7])
MANY = 20  # equilibria a face


def equilibria(experiment: Experiment) -> Findings:
    """The isolated equilibria of the local map or flow, with their linear stability."""
    try:
        check_size(experiment.model)
        system = at_start_totals(LocalSystem.of(experiment), experiment)
    except NotAnalysableError as refusal:
        return unmeasured(refusal.code, f"equilibria is null. {refusal}")
    [roots] = find_roots(system, np.zeros(1))
    notices = list(search_notices(system, [roots]))
    if notices and not len(roots.isolated):
        return Findings({}, tuple(notices))
    found = []
    # Rounded, so that round-off in a shared coordinate does not decide the order.
    for state in sorted(roots.isolated, key=lambda state: [float(f"{x:.10e}") for x in state]):
        slopes = system.slopes(system.held(NUDGES[:, None] * state))
        spectra = system.spectrum(slopes, system.delays(), partial(own_modes, system))
        leading = verdicts(spectra, system.is_map)[:, 0] if spectra.size else np.zeros(1)
        listed = _listed(system, system.true_roots(slopes[0], spectra[0]))
        if not (np.abs(own_modes(system, system.companion(slopes[0]))) < STEEP).all():
            listed = []
            message = f"The equations have no finite slope at {described(system, state)}"
            notices.append(Notice("no_eigenvalues", f"{message}, so it has no eigenvalues."))
        elif abs(leading.sum()) < len(NUDGES):
            message = (
                f"The eigenvalues at {described(system, state)} do not decide its stability, so "
                "it is listed as not stable. Run the model from nearby to see what happens."
            )
            notices.append(Notice("neutral_equilibrium", message))
        stable = bool((leading < 0).all())
        found.append({"state": system.named(state), "stable": stable, "eigenvalues": listed})
    return Findings({"equilibria": found}, tuple(notices))


def _listed(system: LocalSystem, values: np.ndarray) -> list[list[float]]:
    if system.has_delays and len(values) and values[-1].imag > 0:  # the list ends within a pair
        values = values[:-1]
    return [[value.real + 0.0, value.imag + 0.0] for value in values.tolist()]


def search_notices(system: LocalSystem, searches: list[Roots]) -> Iterator[Notice]:
    """What a search for equilibria had to leave out."""
    samples = next((roots.continuum for roots in searches if len(roots.continuum)), None)
    if samples is not None:
        nearest = samples[np.argmin(np.abs(samples / system.typical - 1).sum(axis=1))]
        yield Notice(
            "equilibria_not_isolated",
            f"A whole line or surface of equilibria passes through {described(system, nearest)}, "
            "and is left out. Make equal rates differ, or add births and deaths.",
        )
    if any(len(roots.isolated) > MANY * 2 ** len(system.variables) for roots in searches):
        yield Notice(
            "search_incomplete",
            "The equations have so many equilibria that some were probably missed. Give the "
            "variables a `max`.",
        )
    if has_many_classes(system) and not components.acts_through_sums(system.equations):
        yield Notice(
            "search_incomplete",
            "Density acts within each of many classes, and equilibria were sought only where the "
            "classes fill or empty together. Any in which some alone are occupied are missing.",
        )
    if not has_many_classes(system) and not tries_every_face(system):
        yield Notice(
            "search_incomplete",
            f"With more than {MOST_SPECIES} variables, equilibria were sought only with none, one, "
            "all but one or all of them present. Analyse smaller communities for the rest.",
        )


def described(system: LocalSystem, state: np.ndarray) -> str:
    """With classes, by their sum."""
    model, values = system.whole, components.widths(system.whole) * state + 0.0
    totals = zip(model.variables, np.bincount(components.owners(model), values), strict=True)
    return ", ".join(f"{f'sum({v})' if model.over(v) else v} = {total:.6g}" for v, total in totals)
