"""Parts of a spec that some metrics cannot follow: events that repeat, and series that end."""

import numpy as np

from popsim.metrics.run import Run
from popsim.spec.layers.sections import File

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
        run.warn_all("events_left_out", message)


def warn_of_ended_series(run: Run) -> None:
    """These two metrics take many more steps than the run has."""
    settings = run.experiment.settings
    written = {**settings.define, **settings.params}.items()
    ended = [key for key, v in written if isinstance(v, File) and v.changes and not v.after]
    for name in ("lyapunov", "growth_rate") if ended else ():
        if name in run.outcomes.metrics:
            message = (
                f"{name} looks beyond the end of {ended[0]}, and takes its last value to hold. "
                "Say what follows, with `after: hold` or `after: repeat`."
            )
            run.warn("series_ended", message, np.flatnonzero(~np.isnan(run.outcomes.metrics[name])))
