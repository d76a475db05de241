"""The `wave_speed` metric: the speeds of the fronts on every side."""

import numpy as np

from popsim.errors import Notice
from popsim.metrics.fronts.motions import Motion, Motions
from popsim.metrics.fronts.track import DOWN, LEFT, RIGHT, UP
from popsim.metrics.outcomes import Kind, objects
from popsim.metrics.run import Columns, Run
from popsim.spec.experiment import Experiment

# For each side: its metric, and how its warnings' codes and messages begin.
SPEEDS = {
    RIGHT: ("wave_speed", "", ""),
    LEFT: ("wave_speed_left", "left_", "On the left: "),
    UP: ("wave_speed_up", "up_", "Towards higher y: "),
    DOWN: ("wave_speed_down", "down_", "Towards lower y: "),
}
FRONT_REGIMES = ("constant", "accelerating", "stalled", "retreating", "pulsating")


def front_kinds(experiment: Experiment) -> dict[str, Kind]:
    names = ["wave_speed", "wave_speed_error", "wave_speed_left"]
    if len(experiment.grid.shape) == 2:
        names += ["wave_speed_up", "wave_speed_down", "radial_speed"]
    # Specs that are older than the other results may use their names.
    names = [
        n for n in names if n in ("wave_speed", "wave_speed_left") or n not in experiment.names
    ]
    return {**dict.fromkeys(names, "number"), "front_regime": "text"}


def fronts(run: Run) -> Columns:
    found = Motions(run)
    track, plane = found.track, len(run.experiment.grid.shape) == 2
    sides = [RIGHT, LEFT, UP, DOWN] if plane and not track.fills("y") else [RIGHT, LEFT]
    motions = {side: found.on(side) for side in sides}
    main = motions[RIGHT]
    if UP in motions and track.fills("x"):
        main = motions[UP] if motions[UP].regime else motions[DOWN]
        message = (
            "The start fills the domain along x, so wave_speed is null. Its speeds along y are "
            "wave_speed_up and wave_speed_down."
        )
        motions[RIGHT] = motions[LEFT] = Motion(notices=(Notice("front_along_y", message),))

    # A symmetric invasion would say everything twice.
    told = set()
    for side, motion in motions.items():
        _, code, place = SPEEDS[side]
        for notice in motion.notices:
            if notice.code not in told:
                told.add(notice.code)
                run.warn(code + notice.code, place + notice.message)
    numbers = {SPEEDS[side][0]: motion.speed for side, motion in motions.items()}
    numbers["wave_speed_error"] = main.error
    if plane:  # every edge cuts into an area
        numbers["radial_speed"] = found.along(track.radii, int(track.near_edge.min())).speed
    columns = {name: np.array([n]) for name, n in numbers.items() if name in run.outcomes.kinds}
    return columns | {"front_regime": objects([main.regime])}
