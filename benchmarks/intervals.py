"""How often 95% intervals cover the truth, over simulated surveys. `make intervals` runs this."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import popsim
from benchmarks import surveys
from benchmarks.timing import CORES, Row

SURVEYS, DRAWS = 200, 200
TRUTH = {"R": surveys.GROWTH, "K": surveys.CAPACITY, "dispersal.seeds.scale": surveys.SCALE}
TRUTH["linear_speed"] = surveys.true_speed()


def covered(seed: int) -> tuple[list[bool], set[str]]:
    fit = popsim.fit(surveys.INVASION, data=surveys.survey(seed), set={"seed": seed}, jobs=1)
    found = fit.estimates | popsim.sweep(fit, draws=DRAWS, jobs=1).intervals
    holds = [found[key]["low"] <= truth <= found[key]["high"] for key, truth in TRUTH.items()]
    return holds, {warning["code"] for warning in fit.warnings}


if __name__ == "__main__":
    with ProcessPoolExecutor(len(CORES)) as pool:
        holds, warnings = zip(*pool.map(covered, range(SURVEYS)), strict=True)
    for key, share in zip(TRUTH, 100 * np.mean(holds, axis=0), strict=True):
        print(Row(f"{SURVEYS} surveys", f"intervals that cover {key}", share, 91, 98, "%"))
    print("Warnings:", dict(Counter(code for codes in warnings for code in codes)) or "none")
