"""The page: Bokeh's widgets beside popsim's own figures."""

import asyncio
import base64
import functools
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bokeh.document import Document, without_document_lock
from bokeh.layouts import column, row
from bokeh.models.formatters import PrintfTickFormatter
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.markups import Div
from bokeh.models.widgets.sliders import Slider

from popsim.errors import KeyPath, PopsimError
from popsim.explore import session
from popsim.explore.controls import TANGENT, Control
from popsim.spec.experiment import Experiment
from popsim.system import crash_report

PATIENCE = 1.0  # seconds after which a run gives way to newer slider positions
SIDE_BY_SIDE: Any = {"flex": "1 1 420px", "min-width": "0", "max-width": "max-content"}
PICTURE = '<img alt="{}" style="max-width: 100%" width="{}" src="data:image/png;base64,{}">'


@dataclass(frozen=True)
class Exploration:
    experiment: Experiment
    controls: Sequence[Control]
    kinds: Sequence[str]
    target: Path


class _Outdated(Exception):
    """Nobody is waiting for this run any more."""


class Page:
    """One browser tab. Runs happen on `worker`, one at a time, and skip positions passed by."""

    def __init__(
        self, plan: Exploration, worker: Executor, stopping: threading.Event, document: Document
    ) -> None:
        self.plan, self.worker, self.stopping, self.document = plan, worker, stopping, document
        self.values = {c.path: c.value for c in plan.controls if c.path == TANGENT}
        self.busy = False
        self.pictures = {kind: Div(disable_math=True, styles=SIDE_BY_SIDE) for kind in plan.kinds}
        self.status, self.saved = _plain_text("Running…"), _plain_text("")
        button = Button(label="Save the spec", button_type="primary")
        button.on_click(self.save)
        heading = _plain_text(plan.experiment.model.name, **{"font-size": "150%"})
        sliders = [self._slider(control) for control in plan.controls]
        side = column(heading, *sliders, button, self.saved, width=270, styles={"flex": "none"})
        wrapping: Any = {"flex-wrap": "wrap"}
        figures = row(*self.pictures.values(), sizing_mode="stretch_width", styles=wrapping)
        main = column(figures, self.status, sizing_mode="stretch_width", styles={"min-width": "0"})
        document.title = "popsim explore"
        document.add_root(row(side, main, sizing_mode="stretch_width", margin=10, spacing=15))
        self._redraw_soon()

    def _slider(self, control: Control) -> Slider:
        slider = Slider(
            title=control.name,
            value=control.value,
            start=control.low,
            end=control.high,
            step=control.step,
            format=PrintfTickFormatter(format="%.6g"),
            width=255,
        )

        def move(attr: str, old: float, new: float) -> None:
            # The browser adds up steps, and gives 0.30000000000000004 for 0.3.
            value = float(f"{new:.12g}") if abs(new) > control.step / 1e6 else 0.0
            self.values = {**self.values, control.path: int(value) if value.is_integer() else value}
            self._redraw_soon()

        def release(attr: str, old: float, new: float) -> None:
            nonlocal control
            if new > control.high - control.step:
                control = control.widened()
                slider.end = control.high

        slider.on_change("value", move)
        slider.on_change("value_throttled", release)
        return slider

    def save(self) -> None:
        try:
            path = session.save(self.plan.experiment, _of_spec(self.values), self.plan.target)
            self.saved.text = f"Saved {path}"
        except (PopsimError, OSError) as error:
            self.saved.text = f"Not saved. {error}"

    def _redraw_soon(self) -> None:
        if not self.busy:
            self.busy = True
            redraw: Any = self._redraw
            self.document.add_next_tick_callback(without_document_lock(redraw))

    async def _redraw(self) -> None:
        values = self.values
        view = await asyncio.wrap_future(self.worker.submit(self._view, values))
        self.document.add_next_tick_callback(functools.partial(self._show, values, view))

    def _view(self, values: dict[KeyPath, float]) -> session.View | None:
        started = time.monotonic()

        def report(step: int) -> None:
            late = self.values is not values and time.monotonic() - started > PATIENCE
            if late or self.stopping.is_set():
                raise _Outdated

        plan = self.plan
        try:
            return session.view(
                plan.experiment, _of_spec(values), plan.kinds, values.get(TANGENT), report
            )
        except _Outdated:
            return None
        except Exception as error:  # or the page would wait for ever, showing an old figure
            return session.View({}, [f"The run failed. {crash_report.report(error)}"])

    def _show(self, values: dict[KeyPath, float], view: session.View | None) -> None:
        if view:
            for kind, holder in self.pictures.items():
                holder.text = _picture(kind, view.pictures[kind]) if kind in view.pictures else ""
            self.status.text = "\n".join(view.messages)
        self.busy = False
        if self.values is not values:
            self._redraw_soon()


def _of_spec(values: dict[KeyPath, float]) -> dict[KeyPath, float]:
    return {path: value for path, value in values.items() if path != TANGENT}


def _plain_text(text: str, **styles: Any) -> Div:
    """For anything that may hold the user's words, which must not become HTML or TeX."""
    styles |= {"white-space": "pre-wrap", "overflow-wrap": "anywhere"}
    return Div(text=text, render_as_text=True, disable_math=True, styles=styles)


def _picture(kind: str, png: bytes) -> str:
    width = int.from_bytes(png[16:20]) * 85 // session.DPI
    return PICTURE.format(kind, width, base64.b64encode(png).decode())
