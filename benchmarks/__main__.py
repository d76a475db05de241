"""Prints the rows of docs/performance.md, each with its goal.

Arguments choose groups: `make bench ONLY=lattices`.
"""

import contextlib
import os
import sys
import tempfile

from benchmarks.timing import CORES


def main(chosen: list[str]) -> None:
    # Before NumPy or JAX start their threads.
    os.sched_setaffinity(0, CORES[:1])
    import numpy as np

    from benchmarks import (
        classes,
        fits,
        flows,
        individuals,
        invasions,
        lattices,
        processes,
        sliders,
        sweeps,
        zoo,
    )
    from popsim.system import machine

    # Once it has freed a block this large, the allocator keeps its pages for NumPy's temporaries.
    np.ones(3 * 2**20)
    groups = [
        zoo.zoo,
        lattices.lattices,
        lattices.functions,
        lattices.automata,
        lattices.variations,
        lattices.threads,
    ]
    groups += [lattices.reference]
    groups += [invasions.line, invasions.plane, invasions.large_plane]
    groups += [individuals.ensembles]
    groups += [classes.stages, classes.sizes, classes.patches, classes.first_runs]
    groups += [sweeps.diagrams, sweeps.replicates, sweeps.table_2, sweeps.points]
    groups += [flows.ode_sweep, flows.diffusion, flows.delay]
    groups += [fits.posterior, fits.invasion]
    groups += [sliders.sliders]
    groups += [processes.start_up, processes.compiling, processes.recording, processes.memory]
    by_name = {group.__name__: group for group in groups}
    if not by_name.keys() >= set(chosen):
        sys.exit(f"Choose from: {' '.join(by_name)}")
    print(f"{machine.processor()}, {len(CORES)} cores, Python {sys.version.split()[0]}\n")
    print("| Work | Measure | Result | Goal |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in chosen or by_name:
            for row in by_name[name]():
                print(row, flush=True)


main(sys.argv[1:])
