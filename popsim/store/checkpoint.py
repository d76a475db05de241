"""Checkpoints of a single run: by the clock, and when it is asked to stop.

A checkpoint is an .npz file of the step, the stepper's state and each observer's memory. What was
recorded up to that step is already in the container.
"""

import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from popsim.engine.loop import Observer, Stepper
from popsim.errors import InputError, log
from popsim.metrics.run import Run
from popsim.store.packing import section
from popsim.store.workspace import Workspace
from popsim.system.signals import Interrupted, handling_stops
from popsim.version import VERSION

CHECKPOINT = "checkpoint.npz"


class Checkpointer(Observer):
    def __init__(self, workspace: Workspace, seconds: float) -> None:
        self.workspace, self.container, self.seconds = workspace, workspace.container, seconds
        self.stop_signal = 0
        self.started = self.saved_at = time.monotonic()

    @contextmanager
    def guarding(self, run: Run, observers: Mapping[str, Observer]) -> Iterator[None]:
        """Around the stepping of a run, which is first put back to its checkpoint if it has one."""
        self.observers = observers
        if self.workspace.offsets:
            run.resumed_at = self.restore(run.stepper)
            again = ", to measure what the checkpoint's release did not" * (run.resumed_at is None)
            log.info("Resuming from step %d%s.", run.resumed_at or 0, again)
        with handling_stops(self.request_stop):
            yield
        if not run.ending.culprits:
            # The metrics that are still to come may take as long as the steps did.
            self.pause(run.ending.step, run.stepper)
        elif self.stop_signal:
            raise Interrupted(self.stop_signal)

    @property
    def elapsed(self) -> float:
        """Seconds of work on this run, over all the jobs that took part."""
        return time.monotonic() - self.started

    def request_stop(self, number: int) -> None:
        """Stop at the next pause; or, if asked twice, at once."""
        if self.stop_signal == number:
            raise Interrupted(number)
        self.stop_signal = number

    def pause(self, step: int, stepper: Stepper) -> None:
        if self.stop_signal or time.monotonic() - self.saved_at >= self.seconds:
            self.save(step, stepper)
        if self.stop_signal:
            raise Interrupted(self.stop_signal, f"Step {step} is saved; go on with --resume.")

    def save(self, step: int, stepper: Stepper) -> None:
        arrays: dict[str, Any] = {"step": step, "elapsed": self.elapsed, **self._memories()}
        arrays |= {f"state.{key}": array for key, array in stepper.snapshot().items()}
        arrays["data_bytes"] = self.container.path.stat().st_size
        self.container.sync()
        self.workspace.replace(CHECKPOINT, lambda file: np.savez(file, **arrays))
        self.workspace.make_resumable()
        self.saved_at = time.monotonic()

    def restore(self, stepper: Stepper) -> int | None:
        """Put everything back as it was, and return the step. None: take the steps again."""
        path = self.workspace.folder / CHECKPOINT
        try:
            with np.load(path, allow_pickle=False) as saved:
                if self.container.path.stat().st_size < saved["data_bytes"]:
                    path = self.container.path
                    raise EOFError
                memories = [(o, section(name, saved)) for name, o in self.observers.items()]
                state = section("state", saved)
                if not all(observer.can_recall(memory) for observer, memory in memories):
                    return None
                if stepper.snapshot().keys() - state.keys() and self.workspace.saved_by != VERSION:
                    return None  # release 0.1.0 kept only samples of a continuous-time run
                stepper.restore(state)
                for observer, memory in memories:
                    observer.recall(memory)
                self.started -= float(saved["elapsed"])
                return int(saved["step"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError("is damaged. Start afresh with --force.", where=str(path)) from None

    def _memories(self) -> dict[str, np.ndarray]:
        memories = ((name, observer.memory()) for name, observer in self.observers.items())
        return {f"{name}.{key}": memory[key] for name, memory in memories for key in memory}
