"""One run, for a person to read: the answers first, and nothing that does not apply."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

Row = Mapping[str, Any]
Labels = Mapping[str, list[list[Any]]]  # of the classes, as a result file's `class_labels`
# How the names begin of what is measured on every run. What a spec asks for comes before these.
FATE = ("persists", "extinction_step_", "regime", "period", "pattern")
AMOUNTS = ("final_total_", "final_mean_", "late_mean_", "late_min_", "late_max_")
BY_CLASS = ("stable_structure", "reproductive_value")
# A null among these needs no line: it does not apply, or the line before says it.
QUIET = (
    *FATE,
    "wave_speed_",
    "radial_speed",
    "front_regime",
    "threshold_",
    "lyapunov_",
    "growth_rate_error",
    *BY_CLASS,
)
MOST_LISTED, MOST_RANKED = 8, 20
FRONTS = {
    "constant": "the front is still spreading",
    "pulsating": "the front is still spreading",
    "accelerating": "the front is still spreading",
    "retreating": "the front is still retreating",
}


def summary(row: Row, labels: Labels) -> Iterator[str]:
    yield f"{row['model']}: {row['status']}"
    if row["params"]:
        yield f"  {listed(row['params'])}"
    yield from metric_lines(row, labels)


def metric_lines(row: Row, labels: Labels) -> Iterator[str]:
    metrics, ok = row["metrics"], row["status"] == "ok"
    shown = [n for n, v in metrics.items() if v is not None or (ok and not n.startswith(QUIET))]
    if metrics.get("regime") == "fixed_point":
        shown.remove("period")
    if metrics.get("regime") in ("fixed_point", "extinct"):
        shown = [name for name in shown if not name.startswith(("late_min_", "late_max_"))]
    if len(metrics.get("stable_structure") or ()) == 1:
        shown = [name for name in shown if name not in BY_CLASS]
    if metrics.get("growth_rate_error") == 0:
        shown.remove("growth_rate_error")
    if "pattern" not in metrics:  # without space, the mean is the total
        shown = [name for name in shown if not name.startswith("final_mean_")]
    width = max(map(len, shown), default=0)
    for group in (
        [name for name in shown if not name.startswith(FATE + AMOUNTS)],
        [name for start in FATE for name in shown if name.startswith(start)],
        [name for name in shown if name.startswith(AMOUNTS)],
    ):
        yield from [""] * bool(group)
        for name in group:
            for index, line in enumerate(_lines(name, metrics, labels)):
                yield f"  {'' if index else name:{width}}  {line}"
    yield ""
    yield f"Result file: {row['output']}"


def readable(value: Any, name: str = "") -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # A measured speed is good to about three figures on a usual grid.
        figures = 3 if name.startswith(("wave_speed", "radial_speed")) else 7
        figures = (
            2 if name in ("wave_speed_error", "lyapunov_error", "growth_rate_error") else figures
        )
        return f"{float(f'{value:.{figures}g}'):.7g}"  # 6370, and not 6.37e+03
    return value if isinstance(value, str) else json.dumps(value)


def listed(values: Row) -> str:
    return ", ".join(f"{name} = {readable(value)}" for name, value in values.items())


def aligned(columns: list[tuple[str, list[str]]]) -> Iterator[str]:
    widths = [max(map(len, [name, *cells])) for name, cells in columns]
    for row in zip(*([name, *cells] for name, cells in columns), strict=True):
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _lines(name: str, metrics: Row, labels: Labels) -> list[str]:
    value = metrics[name]
    if value is None:
        return ["not measured: see the warning"]
    if name == "sensitivity":
        return _sensitivities(value, labels)
    if name in BY_CLASS:
        return [_by_class(value, *labels[""])]
    if isinstance(value, list):
        return [_record(item, labels) for item in value] or ["none"]
    if name == "regime" and value == "unsettled":
        why = FRONTS.get(metrics.get("front_regime", ""), "the totals are still changing")
        return [f"unsettled: {why}"]
    return [readable(value, name)]


def _by_class(values: list[float], classes: list[Any]) -> str:
    if len(values) > MOST_LISTED and min(values) == max(values):
        return f"{len(values):,} values, all {values[0]:.4g}"
    if len(values) > MOST_LISTED:
        top = values.index(max(values))
        return f"{len(values):,} values, the greatest {values[top]:.4g} at {readable(classes[top])}"
    return ", ".join(f"{readable(c)}: {v:.4g}" for c, v in zip(classes, values, strict=True))


def _state(state: Row, labels: Labels) -> str:
    classed = {v: f"[{_by_class(state[v], *labels[v])}]" for v in state if v in labels}
    return listed({**state, **classed})


def entry_key(record: Row, labels: Labels) -> str:
    """As `--set` takes it. A trait's classes have no names, and go by their positions."""
    axes = labels.get(f"params.{record['parameter']}", ())
    places = zip(axes, record["index"], strict=False)
    names = (index if isinstance(axis[index], float) else axis[index] for axis, index in places)
    return ".".join(map(str, [record["parameter"], *names]))


def _sensitivities(records: list[Row], labels: Labels) -> list[str]:
    """The greatest elasticities first."""
    ranked = sorted(records, key=lambda record: -abs(record["elasticity"] or 0))[:MOST_RANKED]
    rows = [["to", "value", "sensitivity", "elasticity"]]
    for record in ranked:
        numbers = (record[key] for key in ("value", "sensitivity", "elasticity"))
        cells = ("-" if number is None else f"{number:.4g}" for number in numbers)
        rows.append([entry_key(record, labels), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    rest = len(records) - len(ranked)
    return lines + [f"and {rest:,} more, in the result file"] * bool(rest)


def _record(item: Row, labels: Labels) -> str:
    state = _state(item.get("state", {}), labels)
    if "type" in item:
        more = f", on the {item['period']}-cycle" if item["period"] > 1 else ""
        if item.get("wavelength"):
            more = f"; a pattern of wavelength {item['wavelength']:.4g}"
        return f"{item['type']} at {readable(item['value'])} ({state}{more})"
    if "stable" in item:
        return f"{state}: {'stable' if item['stable'] else 'unstable'}"
    changes = ("-" if item[key] is None else f"{item[key]:+.2g}" for key in ("dx", "extent"))
    return "{}: {} with half the dx, {} with twice the extent".format(item["metric"], *changes)
