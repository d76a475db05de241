"""One run, for a person to read: the answers first, and nothing that does not apply."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

Row = Mapping[str, Any]
# How the names begin of what is measured on every run. What a spec asks for comes before these.
FATE = ("persists", "extinction_step_", "regime", "period", "pattern")
AMOUNTS = ("final_total_", "final_mean_", "late_mean_", "late_min_", "late_max_")
OF_GROWTH = ("growth_rate_error", "stable_structure", "reproductive_value")
# A null among these needs no line: it does not apply, or the line before says it.
QUIET = (
    *FATE,
    "wave_speed_",
    "radial_speed",
    "front_regime",
    "threshold_",
    "lyapunov_",
    *OF_GROWTH,
)
MOST_LISTED, MOST_RANKED = 8, 20
FRONTS = {
    "constant": "the front is still spreading",
    "pulsating": "the front is still spreading",
    "accelerating": "the front is still spreading",
    "retreating": "the front is still retreating",
}


def summary(row: Row) -> Iterator[str]:
    yield f"{row['model']}: {row['status']}"
    if row["params"]:
        yield f"  {listed(row['params'])}"
    metrics, ok = row["metrics"], row["status"] == "ok"
    shown = [n for n, v in metrics.items() if v is not None or (ok and not n.startswith(QUIET))]
    if metrics.get("regime") == "fixed_point":
        shown.remove("period")
    if metrics.get("regime") in ("fixed_point", "extinct"):
        shown = [name for name in shown if not name.startswith(("late_min_", "late_max_"))]
    if len(metrics.get("stable_structure") or ()) == 1:
        shown = [name for name in shown if name not in OF_GROWTH[1:]]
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
            for index, line in enumerate(_lines(name, metrics)):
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
    if isinstance(value, list) and all(isinstance(item, float) for item in value):
        shown = [f"{item:.4g}" for item in value]
        shown[MOST_LISTED:] = [f"... ({len(value):,} in all)"] * (len(value) > MOST_LISTED)
        return f"[{', '.join(shown)}]"
    return value if isinstance(value, str) else json.dumps(value)


def listed(values: Row) -> str:
    return ", ".join(f"{name} = {readable(value)}" for name, value in values.items())


def _lines(name: str, metrics: Row) -> list[str]:
    value = metrics[name]
    if value is None:
        return ["not measured: see the warning"]
    if name == "sensitivity":
        return _sensitivities(value)
    if isinstance(value, list) and value and not isinstance(value[0], dict):
        return [readable(value)]
    if isinstance(value, list):
        return [_record(item) for item in value] or ["none"]
    if name == "regime" and value == "unsettled":
        why = FRONTS.get(metrics.get("front_regime", ""), "the totals are still changing")
        return [f"unsettled: {why}"]
    return [readable(value, name)]


def _sensitivities(records: list[Row]) -> list[str]:
    """The greatest elasticities first."""
    ranked = sorted(records, key=lambda record: -abs(record["elasticity"] or 0))[:MOST_RANKED]
    rows = [["to", "value", "sensitivity", "elasticity"]]
    for record in ranked:
        numbers = (record[key] for key in ("value", "sensitivity", "elasticity"))
        key = ".".join(map(str, [record["parameter"], *record["index"]]))
        rows.append([key, *("-" if number is None else f"{number:.4g}" for number in numbers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    rest = len(records) - len(ranked)
    return lines + [f"and {rest:,} more, in the result file"] * bool(rest)


def _record(item: Row) -> str:
    if "type" in item:
        more = f", on the {item['period']}-cycle" if item["period"] > 1 else ""
        if item.get("wavelength"):
            more = f"; a pattern of wavelength {item['wavelength']:.4g}"
        return f"{item['type']} at {readable(item['value'])} ({listed(item['state'])}{more})"
    if "stable" in item:
        return f"{listed(item['state'])}: {'stable' if item['stable'] else 'unstable'}"
    changes = ("-" if item[key] is None else f"{item[key]:+.2g}" for key in ("dx", "extent"))
    return "{}: {} with half the dx, {} with twice the extent".format(item["metric"], *changes)
