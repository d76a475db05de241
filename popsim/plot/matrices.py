"""What leads from each class to each other: the projection itself, and its elasticities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.growth import projection as projection_of
from popsim.dynamics.rare import with_mean_counts
from popsim.plot import choosing, rules, scales
from popsim.plot.class_axes import FEW, MOST_NAMED, ClassAxis, draw_matrix
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, Sheet, new_sheet, text
from popsim.spec.vary import vary

MOST_RUNS, MOST_PANELS = 4, 9
Records = list[dict[str, Any]]


def projection(results: Sequence[Selection], request: Request) -> Sheet:
    """The matrix or kernel of a rare population. Its leading eigenvalue is the growth rate."""
    drawn, notes = [], []
    for run in choosing.lines(results, most=MOST_RUNS):
        matrix, owners, names, label = _when_rare(run)
        variables = [run.variables[owner] for owner in np.unique(owners)]
        blocks = [v for v in variables if run.classes_of(v)]
        if len(variables) > len(blocks) * (len(blocks) == 1) and len(names) <= MOST_NAMED:
            whole = ClassAxis("", names, np.arange(len(names)))
            drawn.append((matrix, whole, label, run.label))
            continue
        if not blocks:
            raise run.refusal("has too many variables for one matrix. Try --kind series.")
        notes += ["What passes from one variable to another is not shown."] * (len(variables) > 1)
        for variable in blocks:
            own, axis = (
                np.flatnonzero(owners == run.variables.index(variable)),
                ClassAxis.of(run, variable),
            )
            title = ", ".join(filter(None, [run.label, variable * (len(variables) > 1)]))
            unit = f"{label}, per unit of {axis.name}" if axis.is_trait else label
            drawn.append((matrix[np.ix_(own, own)] / axis.width, axis, unit, title))
    sheet = new_sheet(len(drawn), size=(5.4, 4.4))
    sheet.notes += notes
    for panel, (matrix, axis, label, title) in zip(sheet.panels, drawn, strict=True):
        draw_matrix(sheet, panel, matrix, (axis, axis), label, matrix)
        panel.set_title(text(title))
    return sheet


def _when_rare(run: Selection) -> tuple[np.ndarray, np.ndarray, list[str], str]:
    """With each row's variable and name, and what its entries are."""
    experiment = rules.experiment_of(run)
    if not experiment.settings.metrics.growth_rate:
        experiment = vary(experiment, {("metrics", "growth_rate"): True})
    try:
        found = projection_of(with_mean_counts(experiment))
    except NotAnalysableError as refusal:
        raise run.refusal(f"has no one projection. {refusal}") from None
    system, seasons, count = found.edge.system, found.edge.seasons, len(found.block)
    if len(system.leaves) > len(system.variables):
        raise run.refusal("has a delay, so no one matrix projects it. Try --kind structure.")
    matrix, label = found.matrices[0], "per head and step" if system.is_map else "rate per head"
    if seasons.period:
        product, scale = seasons.monodromy(found.matrices)
        matrix, label = product * np.exp(scale), f"per head over a period of {seasons.period:g}"
    names = [system.variables[index] for index in found.block]
    return matrix[:count, :count], components.owners(system.whole)[found.block], names, label


def elasticity(results: Sequence[Selection], request: Request) -> Sheet:
    """A heat map for each matrix, a curve for each long list, and bars for all else.

    Matrices over the same classes share their colours.
    """
    panels: list[tuple[Selection, str, Records]] = []
    for run in choosing.lines(results, most=MOST_RUNS):
        grouped = defaultdict(list)
        for record in _records(run):
            sets = run.sets_of(record["parameter"])
            is_long = len(sets) == 2 or (sets and len(run.coordinate(sets[0])) > FEW)
            grouped[record["parameter"] if is_long else ""].append(record)
        panels += [(run, key, records) for key, records in grouped.items()]
    sheet = new_sheet(len(panels[:MOST_PANELS]), size=(5.2, 4.2))
    if panels[MOST_PANELS:]:
        sheet.notes.append(f"The first {MOST_PANELS} of {len(panels)} panels are shown.")
    for panel, (run, key, records) in zip(sheet.panels, panels, strict=False):
        label = f"elasticity of {run.spec['metrics']['sensitivity']['of']}"
        axes = [ClassAxis.named(run, name) for name in run.sets_of(key)]
        values = np.zeros([len(axis.places) for axis in axes])
        for record in records if key else ():
            values[*record["index"]] = record["elasticity"]
        if len(axes) == 2:
            alike = [rows for each, k, rows in panels if each.sets_of(k) == run.sets_of(key)]
            scale = np.array([record["elasticity"] for rows in alike for record in rows])
            draw_matrix(sheet, panel, values, axes, label, scale)
        elif axes:
            panel.stairs(values, axes[0].edges, fill=True, color=COLOURS[0])
            axes[0].label(panel.xaxis)
            panel.set_ylabel(text(label))
        else:
            _draw_bars(sheet, panel, run, records)
            panel.set_xlabel(text(label))
        title = f"{key}: these sum to {np.nansum(values):.3g}" if key else ""
        panel.set_title(text(", ".join(filter(None, [run.label, title]))))
    return sheet


def _records(run: Selection) -> Records:
    if "sensitivity_count" not in run:
        fix = "Add `metrics: {sensitivity: {of: growth_rate}}` and run it again."
        raise run.refusal(f"has no sensitivities. {fix}")
    if not (count := int(np.nan_to_num(run.first("sensitivity_count")))):
        raise run.refusal("has no sensitivity to draw. `popsim show` gives the reason.")
    columns = (
        run.first(f"sensitivity_{key}")[:count] for key in ("parameter", "to", "from", "elasticity")
    )
    return [
        {"parameter": key, "index": [int(i) for i in index if i == i], "elasticity": value}
        for key, *index, value in zip(*columns, strict=True)
    ]


def _draw_bars(sheet: Sheet, panel: Axes, run: Selection, records: Records) -> None:
    ranked = sorted(records, key=lambda record: -abs(np.nan_to_num(record["elasticity"])))
    if ranked[MOST_NAMED:]:
        sheet.notes.append(f"The greatest {MOST_NAMED} of {len(ranked)} bars are shown.")
    names, values = [], np.array([record["elasticity"] for record in ranked[:MOST_NAMED]])
    for record, value in zip(ranked, values, strict=False):
        sets = zip(run.sets_of(record["parameter"]), record["index"], strict=False)
        classes = "".join(f"[{ClassAxis.named(run, name).names[index]}]" for name, index in sets)
        names.append(f"{record['parameter']}{classes}{' (null)' * bool(np.isnan(value))}")
    bars = panel.barh(
        range(len(names)), np.nan_to_num(values), color=np.where(values < 0, COLOURS[1], COLOURS[0])
    )
    panel.bar_label(
        bars, ["" if np.isnan(v) else f"{v:.3g}" for v in values], padding=3, fontsize=8
    )
    panel.axvline(0, color=GREY, linewidth=0.8)
    scales.name_ticks(panel.yaxis, names)
    panel.use_sticky_edges = False
    panel.margins(x=0.18, y=0.03)
    panel.invert_yaxis()
