"""Reasons to doubt a threshold, from the runs on either side of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from popsim.spec.quantities import CHANCE

if TYPE_CHECKING:
    from popsim.metrics.threshold.bisection import Search

NOTABLE = 0.01  # of the threshold: a shift that earns a warning
OF_PERSISTENCE = ("persists", "extinction_step_")
OF_AMOUNTS = ("final_", "late_")
OF_THE_REGIME = ("period", "regime", "pattern")
# Warnings on those runs that count whatever the test.
DOUBTS = (
    "out_of_range",
    "implausible_recovery",
    "coarse_grid",
    "underflow",
    "round_off",
    "rounding_loss",
    "front_reached_edge",
    "front_locked",
    "front_unsettled",
    "speed_uncertain",
)
MOVING = "The runs beside it are still rising or falling, so it depends on `steps`"


def reasons_to_doubt(search: Search, below: float, above: float) -> Iterator[str]:
    experiment = search.experiment
    codes = search.warned[below] | search.warned[above]

    def reads(*starts: str) -> bool:
        return any(name.startswith(starts) for name in search.used)

    def is_unsettled() -> bool:
        runs = (run for value in (below, above) for run in search.runs(value, ["regime"]))
        return CHANCE not in experiment.variation and any(
            "unsettled" in run.metrics["regime"] for run in runs
        )

    def moves_with(path: tuple[str, ...], value: object) -> bool:
        span = search.options.range[1] - search.options.range[0]
        reach = NOTABLE * max(abs(below), NOTABLE * span)
        return path != search.path and not search.stays_near(below, above, reach, {path: value})

    level = experiment.settings.metrics.persists
    lower = f"{10 * level.share:.15g}%" if level.share else level.density / 10
    if reads(*OF_PERSISTENCE) and codes & {"level_matters", "still_falling"}:
        if "still_falling" in codes or is_unsettled():
            yield f"{MOVING} and on metrics.persists.level."
        elif moves_with(("metrics", "persists", "level"), lower):
            yield f"It hangs on metrics.persists.level, which is {level}: try a lower one."
    elif reads("wave_speed", "radial_speed", "front_regime") and "level_matters" in codes:
        yield "It may hang on metrics.wave_speed.level: try 1%."
    elif reads(*OF_THE_REGIME, *OF_AMOUNTS) and is_unsettled():
        notable = reads(*OF_THE_REGIME) or moves_with(("steps",), 2 * experiment.steps)
        yield from [f"{MOVING}."] * notable
    if warned := [code for code in DOUBTS if code in codes]:
        yield f"The runs beside it warn of {', '.join(warned)}: run them to see why."
