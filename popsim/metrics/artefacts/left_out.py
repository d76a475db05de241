"""An event that repeats is part of the rule, but metrics of the equations know nothing of it."""

import numpy as np

from popsim.metrics.run import Run

OF_EQUATIONS = ("lyapunov", "linear_speed", "growth_rate", "equilibria", "bifurcations")


def warn_of_endless_events(run: Run) -> None:
    experiment = run.experiment
    endless = [index for index, event in enumerate(experiment.settings.events) if event.is_endless]
    names = [name for name in OF_EQUATIONS if getattr(experiment.settings.metrics, name)]
    names += ["regime", "period"] * (experiment.model.form == "flow")
    if endless and names:
        message = (
            f"events.{endless[0]} repeats, but these come from the equations alone, as if it had "
            f"stopped: {', '.join(names)}. To include it, write it into the equations."
        )
        run.warn("events_left_out", message, np.arange(experiment.members))
