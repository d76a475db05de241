"""A sweep on standard output: rows as they finish, or a readable summary at the end."""

import csv
import shutil
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from popsim.cli.messages import printable, say
from popsim.cli.printing import chosen_style, class_labels, csv_rows, to_json
from popsim.cli.summary import AMOUNTS, BY_CLASS, FATE, QUIET, Labels, aligned, entry_key, readable
from popsim.formats.text import first_few
from popsim.metrics.outcomes import STORED_ONLY, python_values
from popsim.metrics.sweeps.statistics import Statistic, draw_intervals, replicate_statistics
from popsim.metrics.sweeps.table import LABELS, SweepTable, described
from popsim.metrics.sweeps.transitions import find_transitions

MOST_ROWS, MOST_TRANSITIONS = 50, 60  # unless a table was asked for
LEFT_OUT = ("final_mean_", "extinction_step_", "convergence", *BY_CLASS, *STORED_ONLY)
TIED = 1e-6
Column = tuple[str, list[str]]


class SweepPrinter:
    def __init__(self, output: str, style: str | None) -> None:
        self.output, self.style, self.whole = output, chosen_style(style), style is not None
        self.printed = 0

    def stream(self, table: SweepTable, stop: int) -> None:
        """Print the rows before `stop` that are not out yet."""
        start, self.printed = self.printed, stop
        if self.style == "json":
            for row in table.outcomes.rows(start, stop):
                row["output"] = self.output
                sys.stdout.write(to_json(row) + "\n")
        elif self.style == "csv":
            rows = csv_rows(table.outcomes, start, stop)
            csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        sys.stdout.flush()

    def finish(self, table: SweepTable) -> None:
        self.stream(table, len(table.outcomes))
        if self.style == "table":
            for line in self._summary(table):
                print(printable(line))
            sys.stdout.flush()
        _say_warnings(table)

    def _summary(self, table: SweepTable) -> Iterator[str]:
        outcomes, replicates = table.outcomes, table.replicates
        count = len(outcomes) // replicates
        size = f"{count:,} point{'s' * (count != 1)}"
        size += f" x {replicates:,} {'draws' if table.drawn else 'replicates'}" * (replicates > 1)
        statuses = ", ".join(f"{n:,} {s}" for s, n in Counter(outcomes.status.tolist()).items())
        yield f"{', '.join(dict.fromkeys(outcomes.model.tolist()))}: {size}; {statuses}"
        yield ""
        shown = count if self.whole else min(count, MOST_ROWS)
        points = np.linspace(0, count - 1, shown).round().astype(int)
        labels = class_labels(self.output) if "sensitivity" in outcomes.metrics else {}
        columns = _columns(table, points, labels)
        if table.drawn and count == 1:
            columns = [
                ("metric", [name for name, _ in columns]),
                ("", [cell for _, (cell,) in columns]),
            ]
        fitting = columns if self.whole else _within_the_terminal(columns, outcomes.metrics)
        yield from aligned(fitting)
        if shown < count:
            yield f"  These are {shown} of the points. For all of them, add --format table."
        elif len(fitting) < len(columns):
            yield "  For more metrics, add --format table."
        if table.drawn:
            yield "  Medians over the draws, with the intervals that hold 95% of them."
        elif replicates > 1:
            yield "  Means over the replicates, ± their standard errors."
        yield from _transitions(table, None if self.whole else MOST_TRANSITIONS)
        yield ""
        yield f"Result file: {self.output}"


def _columns(table: SweepTable, points: np.ndarray, labels: Labels) -> list[Column]:
    outcomes, replicates = table.outcomes, table.replicates
    names = {key: name for d in table.dimensions for key, name in d.coordinates.items()}
    runs = points[:, None] * replicates + np.arange(replicates)
    columns = [
        (names[key], list(map(readable, column[runs[:, 0]].tolist())))
        for key, column in outcomes.points.items()
        if key not in table.drawn
    ]
    if replicates == 1 and outcomes.replicates is not None and outcomes.replicates.any():
        columns.append(("replicate", list(map(str, outcomes.replicates[points]))))
    if (outcomes.status != "ok").any():
        columns.append(("status", [_commonest(row) for row in outcomes.status[runs].tolist()]))
    statistics, intervals = replicate_statistics(table), draw_intervals(table)
    left_out = (*LEFT_OUT, "final_total_" if replicates > 1 and not table.drawn else "late_mean_")
    for name, column in outcomes.metrics.items():
        kind = outcomes.kinds[name]
        if name.startswith(left_out):
            continue
        if name in intervals:
            cells = [
                _interval(intervals[name], p, int(statistics[name].count[p]), replicates)
                for p in points
            ]
        elif name in statistics and name != "period":
            cells = [_estimate(statistics[name], p, replicates, kind == "flag") for p in points]
        else:
            values = (python_values(row, kind) for row in column[runs])
            cells = [_commonest([_cell(value, name, labels) for value in row]) for row in values]
        if set(cells) != {"-"} and (name, set(cells)) != ("growth_rate_error", {"0"}):
            columns.append((name, cells))
    return columns


def _within_the_terminal(columns: list[Column], metrics: Collection[str]) -> list[Column]:
    """The keys; then what the spec asks for, and as much of the rest as fits on a line."""

    def rank(column: Column) -> int:
        groups = (FATE, AMOUNTS, QUIET)
        return next((i for i, group in enumerate(groups, 1) if column[0].startswith(group)), 0)

    kept = [column for column in columns if column[0] not in metrics]
    room = shutil.get_terminal_size().columns
    for index, column in enumerate(sorted((c for c in columns if c[0] in metrics), key=rank)):
        if index and rank(column) and max(map(len, aligned([*kept, column]))) > room:
            break
        kept.append(column)
    return kept


def _cell(value: Any, name: str, labels: Labels) -> str:
    if not isinstance(value, list):
        return readable(value, name)
    if name == "bifurcations":
        return ", ".join(f"{item['type']} {readable(item['value'])}" for item in value) or "none"
    if name == "sensitivity":
        known = [item for item in value if item["elasticity"] is not None]
        most = max((abs(item["elasticity"]) for item in known), default=0)
        # The steps of one loop in a life cycle have the same elasticity.
        tied = [item for item in known if abs(item["elasticity"]) >= (1 - TIED) * most]
        keys = first_few([entry_key(item, labels) for item in tied], 1)
        return f"most to {keys}: elasticity {tied[0]['elasticity']:.3g}" if tied else "-"
    return f"{len(value)} ({sum(item['stable'] is True for item in value)} stable)"


def _commonest(cells: list[str]) -> str:
    cell, count = Counter(cells).most_common(1)[0]
    return cell if count == len(cells) else f"{cell} ({count} of {len(cells)})"


def _estimate(statistic: Statistic, point: int, replicates: int, share: bool) -> str:
    mean, error, count = statistic.mean[point], statistic.error[point], int(statistic.count[point])
    if not count:
        return "-"
    if share:
        return f"{mean:.0%} ({round(mean * count)} of {count})"
    spread = f" ± {error:.2g}" if count > 1 else ""
    return f"{mean:.4g}{spread}" + f" (of {count})" * (count < replicates)


def _interval(quantiles: Mapping[str, np.ndarray], point: int, count: int, draws: int) -> str:
    median, low, high = (
        readable(float(f"{values.flat[point]:.4g}")) for values in quantiles.values()
    )
    return f"{median} ({low} to {high})" + f" (of {count})" * (count < draws) if count else "-"


def _transitions(table: SweepTable, most: int | None) -> Iterator[str]:
    found = find_transitions(table)
    if len(found):
        yield from ("", "Transitions:")
    for index, key in enumerate(found.keys[:most]):
        low, high = (
            f"cycle of period {period:.4g}" if regime == "cycle" else regime.replace("_", " ")
            for regime, period in zip(found.regimes[index], found.periods[index], strict=True)
        )
        point = table.point(found.runs[index, 0])
        others = {k: v for k, v in point.items() if k != key and not k.startswith(LABELS)}
        interval = "{} {:.7g} to {:.7g}".format(key.removeprefix("params."), *found.values[index])
        yield f"  {interval}: {low} -> {high}" + f" ({described(others)})" * bool(others)
    if most is not None and len(found) > most:
        yield f"  and {len(found) - most:,} more. For all of them, add --format table."


def _say_warnings(table: SweepTable) -> None:
    """Each kind once, with the first run that has it."""
    warnings = table.outcomes.warnings
    counts: Counter[str] = Counter()
    examples = {}
    for run in sorted(warnings, reverse=True):
        messages = {notice.code: notice.message for notice in reversed(warnings[run])}
        counts.update(messages.keys())
        examples.update({code: (run, message) for code, message in messages.items()})
    for code, (run, message) in examples.items():
        share = f"{counts[code]:,} of {len(table.outcomes):,} runs"
        if code in ("diverged", "failed"):
            say(f"error: {share} {code}.")
        else:
            first = f", first at {described(point)}" if (point := table.point(run)) else ""
            say(f"warning: in {share}{first}: {message}")
