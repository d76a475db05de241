"""The page: Bokeh's widgets beside popsim's own figures."""

import asyncio
import functools
import gc
import re
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bokeh.document import Document, without_document_lock
from bokeh.events import DocumentReady
from bokeh.layouts import column, row
from bokeh.models.callbacks import CustomJS
from bokeh.models.formatters import PrintfTickFormatter
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.markups import Div
from bokeh.models.widgets.sliders import Slider

from popsim.errors import KeyPath, PopsimError
from popsim.explore import session
from popsim.explore.controls import TANGENT, Control
from popsim.explore.pictures import Pane
from popsim.spec.experiment import Experiment
from popsim.system import crash_report

PATIENCE = 1.0  # seconds after which a run gives way to newer slider positions
SIDE_WIDTH, STATUS_HEIGHT = 300, 64  # in the page's pixels
PICTURE = '<img alt="{}" style="width: 100%; height: 100%; object-fit: contain" src="{}">'
FILLING = ".bk-clearfix { position: absolute; inset: 0; }"
WRAPPING = ".bk-slider-title { white-space: normal; overflow-wrap: anywhere; }"
# Tells the server how much room the figures have, now and whenever the window changes.
MEASURING = f"""
const tell = () => {{
    const room = [innerWidth - {SIDE_WIDTH}, innerHeight - {STATUS_HEIGHT}];
    figures.tags = [...room.map((pixels) => Math.max(pixels, 200)), devicePixelRatio];
}};
addEventListener("resize", tell);
tell();
"""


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
        self.window, self.busy = Pane(), False
        self.pictures = {kind: Div(disable_math=True, margin=0) for kind in plan.kinds}
        for holder in self.pictures.values():
            holder.stylesheets = [FILLING]
            holder.styles = {"width": "100%", "height": "100%"}
        self.figures = column(*self.pictures.values())
        self.figures.on_change("tags", self._resize)
        self.status = _plain_text("Running…", height=f"{STATUS_HEIGHT}px", overflow="auto")
        self.status.update(margin=0, sizing_mode="stretch_width")
        self.saved = _plain_text("")
        main = column(self.figures, self.status, styles={"flex": "1", "min-width": "0"})
        document.title = "popsim explore"
        document.add_root(row(self._side(), main, sizing_mode="stretch_both"))
        document.js_on_event(
            DocumentReady, CustomJS(args={"figures": self.figures}, code=MEASURING)
        )

    def _side(self) -> Any:
        heading = _plain_text(self.plan.experiment.model.name, **{"font-size": "150%"})
        button = Button(label="Save the spec", button_type="primary")
        button.on_click(self.save)
        sliders = map(self._slider, self.plan.controls)
        styles: Any = {"flex": "none", "height": "100vh", "overflow": "hidden auto"}
        return column(heading, *sliders, button, self.saved, width=SIDE_WIDTH, styles=styles)

    def _resize(self, attr: str, old: list[float], new: list[float]) -> None:
        self.window = Pane(*new)
        columns, rows = session.tiling(len(self.pictures), self.window)
        self.figures.styles = {
            "display": "grid",
            "grid-template": f"repeat({rows}, 1fr) / repeat({columns}, 1fr)",
            "width": "100%",
            "height": f"calc(100vh - {STATUS_HEIGHT}px)",
        }
        self.values = dict(self.values)  # a new position, for which the figures are drawn again
        self._redraw_soon()

    def _slider(self, control: Control) -> Slider:
        slider = Slider(
            title=_without_tex(control.label),
            value=control.value,
            start=control.low,
            end=control.high,
            step=control.step,
            format=PrintfTickFormatter(format="%.6g"),
            width=SIDE_WIDTH - 40,
            margin=(3, 12),
            stylesheets=[WRAPPING],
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
                plan.experiment,
                _of_spec(values),
                plan.kinds,
                values.get(TANGENT),
                report,
                self.window,
            )
        except _Outdated:
            return None
        except Exception as error:  # or the page would wait for ever, showing an old figure
            return session.View({}, [f"The run failed. {crash_report.report(error)}"])

    def _show(self, values: dict[KeyPath, float], view: session.View | None) -> None:
        if view:
            for kind, holder in self.pictures.items():
                url = view.pictures.get(kind)
                holder.text = PICTURE.format(kind, url) if url else ""
            self.status.text = "\n".join(view.messages)
        _spare_the_libraries()
        self.busy = False
        if self.values is not values:
            self._redraw_soon()


def _of_spec(values: dict[KeyPath, float]) -> dict[KeyPath, float]:
    return {path: value for path, value in values.items() if path != TANGENT}


def _plain_text(text: str, **styles: Any) -> Div:
    """For anything that may hold the user's words, which must not become HTML or TeX."""
    styles |= {"white-space": "pre-wrap", "overflow-wrap": "anywhere"}
    return Div(text=text, render_as_text=True, disable_math=True, styles=styles)


def _without_tex(title: str) -> str:
    """Bokeh takes a title that has TeX's delimiters for markup. An invisible space parts them."""
    return re.sub(r"[$\\]", "\\g<0>\N{ZERO WIDTH SPACE}", title)


@functools.cache
def _spare_the_libraries() -> None:
    """Once they are all loaded. Or redraws stall while Python searches them for garbage."""
    gc.freeze()
