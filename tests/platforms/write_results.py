"""Writes a result for each of CASES into the current folder, on whatever Python runs this."""

from pathlib import Path

import popsim
from popsim.models.library import builtin_names, zoo_names, zoo_path

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
# Chaos magnifies the last bit, so these are compared before it has had the time.
CHAOTIC = {"lpa_beetle": 40, "food_chain": 100, "nicholson_bailey": 40, "cml_predator_prey": 40}


def run_of(name):
    spec = zoo_path(name) if name in zoo_names() else {"model": name}
    changes = {"steps": CHAOTIC[name]} if name in CHAOTIC else {}
    return lambda output: popsim.run(spec, output, set=changes)


CASES = {name: run_of(name) for name in (*builtin_names(), *zoo_names())} | {
    "random_sweep": lambda output: popsim.sweep(zoo_path("extinction_risk"), output, jobs=2),
    "sweep_of_cycles": lambda output: popsim.sweep(
        zoo_path("enrichment"), output, vary={"K": [1, 3, 5]}, set={"metrics.bifurcations": False}
    ),
    "individuals": lambda output: popsim.sweep(
        FIXTURES / "landscape.h5", output, set={"replicates": 20, "record.ensemble": True}
    ),
    "forecast": lambda output: popsim.sweep(
        FIXTURES / "fit.h5", output, draws=20, set={"record.ensemble.level": 2}
    ),
    "fit": lambda output: popsim.fit(FIXTURES / "fit.h5", output),
}

if __name__ == "__main__":
    for name, write in CASES.items():
        write(f"{name}.h5")
