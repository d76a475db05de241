"""An answer belongs to the biology: not to units, names, orientation or the length of the run.

Each zoo spec is written in another way, and run again. Every answer must then be the same, suitably
rescaled, unless a warning that names the cause excuses it.
"""

import copy
import functools
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import popsim
from popsim.models.library import ZOO, zoo_names, zoo_path
from popsim.spec.inputs import read_document

SPEEDS = ("wave_speed", "wave_speed_left", "wave_speed_up", "wave_speed_down", "radial_speed")
FRONTS = (*SPEEDS, "wave_speed_error", "front_regime")
AMOUNTS = ("final_total_", "final_mean_", "late_mean_", "late_min_", "late_max_")
FATE = ("persists", "extinction_step_", "regime", "period", "pattern")
OF_GROWTH = ("growth_rate", "stable_structure", "reproductive_value", "sensitivity")
OF_EQUATIONS = ("equilibria", "bifurcations", "linear_speed", "threshold", *OF_GROWTH)
# So that the cheap models are lopsided enough to show a mix-up, and the dear ones quick.
ADJUSTED = {
    "beverton_holt_plane": {
        "space": {"extent": [[-40, 60], [-45, 35]], "dx": 0.25},
        "dispersal": {"young": {"kernel": "gaussian", "sd": 1, "shift": [0.25, -0.125]}},
        "initial": {"N": {"shape": "block", "value": 1, "width": [6, 2], "center": [2, 0]}},
        "steps": 20,
    },
    "diffusive_patch": {
        "space": {"extent": [0, "length"], "cells": 16},
        "metrics": {
            "bifurcations": {"vary": "length", "range": [6, 7], "spatial": True, "slices": 1}
        },
    },
    "critical_patch": {
        "space": {"extent": [0, "length"], "cells": 24},
        "metrics": {
            "bifurcations": {"vary": "length", "range": [1.4, 1.8], "spatial": True, "slices": 1}
        },
    },
    "washout": {
        "space": {"extent": [0, 8], "cells": 24},
        "metrics": {
            "bifurcations": {"vary": "v", "range": [1.8, 1.9], "spatial": True, "slices": 1}
        },
    },
    "good_and_bad_years": {"metrics": {"growth_rate": {"steps": 2000}}},
    "patch_network": {"metrics": {"growth_rate": {}}},
    "contact_process": {"steps": 300, "metrics": {"clustering": {}}},
    "nicholson_bailey": {"space": {"shape": [30, 40], "neighbourhood": "moore"}, "steps": 40},
}


@dataclass
class Variant:
    spec: dict
    density: float = 1
    length: float = 1
    time: float = 1
    names: dict = field(default_factory=dict)  # of variables and metrics: the new for each old
    dropped: tuple = ()  # how the names begin of answers that are to other questions now
    excuses: dict = field(default_factory=dict)  # for each warning, the answers that it excuses


def spec_of(name):
    spec = read_document(zoo_path(name)).data | copy.deepcopy(ADJUSTED.get(name, {}))
    spec.pop("sweep", None)
    if isinstance(metrics := spec.get("metrics", {}), list):
        spec["metrics"] = {metric: {} for metric in metrics}
    if (search := spec.get("metrics", {}).get("bifurcations")) and search.get("spatial"):
        search.setdefault("slices", 3)
    if name == "raster_barrier":
        spec["params"]["R"]["file"] = str(ZOO / "landscape.asc")
    if name == "patch_network":
        spec["model"]["classes"]["patch"]["file"] = str(ZOO / "patches.csv")
    spec["model"].setdefault("params", {})
    if search := spec.get("metrics", {}).get("sensitivity"):  # and not to those that changes add
        search["to"] = list(spec["model"]["params"])
    return {"metrics": {}, "dispersal": {}, "params": {}, **spec}


def variables(spec):
    return list(spec["model"].get("state") or spec["model"]["states"])


def equations(spec):
    return spec["model"].get("next") or spec["model"].get("rate") or {}


def is_random(spec):
    return "rules" in spec["model"] or has_draws(spec)


def has_draws(spec):
    return bool(re.search("poisson|binomial", str(spec["model"])))


def declare(spec, names):
    """`names` has the old name, or None, of each variable to be. Classes stay, and ranges go."""
    state = spec["model"]["state"]
    over = {v: {"over": state[v]["over"]} for v in state if "classes" in spec["model"]}
    spec["model"]["state"] = {new: over.get(old, {}) for new, old in names.items()}


def is_continuous(spec):
    return "extent" in spec.get("space", {}) or raster_of(spec) is not None


def raster_of(spec):
    return spec["params"]["R"] if isinstance(spec["params"].get("R"), dict) else None


def kernels(spec):
    return [*spec["model"].get("dispersal", {}).values(), *spec["dispersal"].values()]


def transports(spec):
    return "diffuse" in str(equations(spec))


def starts(spec):
    """The mapping and the key of each: of a variable, or of one of its classes."""
    for variable, start in spec["initial"].items():
        if "classes" in spec["model"] and isinstance(start, dict):
            yield from ((start, label) for label in start)
        else:
            yield spec["initial"], variable


def shapes(spec):
    return [holder[key] for holder, key in starts(spec) if isinstance(holder[key], dict)]


def rewrite(spec, pattern, replacement):
    """In every expression."""
    model = spec["model"]
    for section in (model.get("let", {}), equations(spec), spec["params"], spec["initial"]):
        for key, text in section.items():
            if isinstance(text, str):
                section[key] = re.sub(pattern, replacement, text)


def times(factor, value):
    if isinstance(value, list):
        return [times(factor, item) for item in value]
    if isinstance(value, str):
        return value if value == "auto" else f"{factor} * ({value})"
    return factor * value


def redraw(spec, folder, change):
    """`change` takes the raster's values, corner and cell size, and gives the new ones."""
    lines = (ZOO / "landscape.asc").read_text().splitlines()
    *corner, cell = (float(line.split()[1]) for line in lines[2:5])
    values, (x, y), cell = change(np.loadtxt(lines[6:]), corner, cell)
    header = "ncols {1}\nnrows {0}\n".format(*values.shape)
    header += f"xllcorner {x}\nyllcorner {y}\ncellsize {cell}\n{lines[5]}"
    np.savetxt(folder / "map.asc", values, header=header, comments="")
    raster_of(spec)["file"] = str(folder / "map.asc")


def in_other_units(spec, factor):
    if "rules" in spec["model"]:
        return None
    names = "|".join(variables(spec))
    rewrite(spec, rf"lag\(({names}), \w+\)|\b({names})\b", r"(\g<0> / unit)")
    for variable, text in equations(spec).items():
        # A draw's stream is named by its place in the text.
        equations(spec)[variable] = f"{text} * unit" if is_random(spec) else f"({text}) * unit"
    spec["model"]["params"]["unit"] = factor
    if "classes" in spec["model"]:
        declare(spec, {variable: variable for variable in variables(spec)})
    for place in starts(spec):
        start = place[0][place[1]]
        holder, key = (start, "value") if isinstance(start, dict) else place
        holder[key] = times(factor, holder[key])
    if isinstance(level := spec["metrics"].get("wave_speed", {}).get("level"), float):
        spec["metrics"]["wave_speed"]["level"] = factor * level
    excuses = dict.fromkeys(["level_matters", "still_falling", "no_front"], FRONTS + FATE)
    return Variant(spec, density=factor, excuses=excuses)


def larger_densities(spec, folder):
    return in_other_units(spec, 1e6)


def smaller_densities(spec, folder):
    return in_other_units(spec, 1e-6)


def longer_lengths(spec, folder):
    if not is_continuous(spec):
        return None
    rewrite(spec, r"\bx\b", "(x / 1000)")
    rewrite(spec, r"(diffuse\(\w+), (\w+)", r"\1, 1e6 * \2")
    rewrite(spec, r"(advect\(\w+), (\w+)", r"\1, 1000 * \2")
    lengths = ("extent", "dx", "sd", "scale", "radius", "shift", "width", "center")
    for holder in (spec.get("space", {}), *kernels(spec), *shapes(spec)):
        holder |= {key: times(1000, holder[key]) for key in holder if key in lengths}
    if raster_of(spec):
        redraw(
            spec, folder, lambda values, corner, cell: (values, times(1000, corner), 1000 * cell)
        )
        spec["initial"]["N"]["at"] = {k: 1000 * v for k, v in spec["initial"]["N"]["at"].items()}
    return Variant(spec, length=1000)


def along_x(value, change):
    return [change(value[0]), *value[1:]] if isinstance(value, list) else change(value)


def move(spec, position, pair):
    """In continuous space: `position` changes an x, and `pair` the ends of the extent."""
    extent = spec["space"]["extent"]
    if extent != "auto":
        plane = isinstance(extent[0], list)
        spec["space"]["extent"] = [pair(extent[0]), extent[1]] if plane else pair(extent)
    for start in shapes(spec):
        if "center" in start:
            start["center"] = along_x(start["center"], position)


def mirrored(spec, folder):
    if is_random(spec) or not (
        (kernels(spec) or transports(spec)) and (raster_of(spec) or "space" in spec)
    ):
        return None
    if raster_of(spec):
        redraw(
            spec, folder, lambda v, c, cell: (v[:, ::-1], (-c[0] - cell * v.shape[1], c[1]), cell)
        )
        spec["initial"]["N"]["at"]["x"] *= -1
    elif is_continuous(spec):
        rewrite(spec, r"\bx\b", "(-x)")
        rewrite(spec, r"(advect\(\w+), ", r"\1, -")
        move(spec, lambda x: -x, lambda ends: times(-1, ends[::-1]))
    else:
        last = spec["space"]["shape"][-1] - 1
        rewrite(spec, r"\bx\b", f"({last} - x)")
        for start in (start for start in shapes(spec) if "at" in start):
            start["at"][-1] = last - start["at"][-1]
    for kernel in (kernel for kernel in kernels(spec) if "shift" in kernel):
        kernel["shift"] = along_x(kernel["shift"], lambda shift: -shift)
    sides = {"wave_speed": "wave_speed_left", "wave_speed_left": "wave_speed"}
    return Variant(spec, names=sides, dropped=("wave_speed_error", "front_regime", "linear_speed"))


def transposed(spec, folder):
    space = spec.get("space", {})
    if raster_of(spec):
        redraw(
            spec, folder, lambda values, corner, cell: (values[::-1].T[::-1], corner[::-1], cell)
        )
        at = spec["initial"]["N"]["at"]
        at["x"], at["y"] = at["y"], at["x"]
    elif is_random(spec) or np.size(space.get("shape") or space.get("extent", [0])[0]) < 2:
        return None
    for holder in (space, *kernels(spec), *shapes(spec)):
        holder |= {key: pair[::-1] for key, pair in holder.items() if isinstance(pair, list)}
    sides = {"wave_speed": "wave_speed_up", "wave_speed_left": "wave_speed_down"}
    sides |= {new: old for old, new in sides.items()}
    return Variant(spec, names=sides, dropped=("wave_speed_error", "linear_speed"))


def shifted(spec, folder):
    space = spec.get("space", {})
    if raster_of(spec):
        redraw(spec, folder, lambda values, c, cell: (values, (c[0] - 3e5, c[1]), cell))
        spec["initial"]["N"]["at"]["x"] -= 3e5
    elif space.get("extent", "auto") != "auto":
        rewrite(spec, r"\bx\b", "(x - 1000)")
        move(spec, lambda x: x + 1000, lambda ends: [f"1000 + {end}" for end in ends])
    elif space.get("boundary") == "periodic" and not is_random(spec):
        rewrite(spec, r"\bx\b", "(x - 7)")
    else:
        return None
    return Variant(spec)


def renamed(spec, folder):
    if has_draws(spec):  # whose streams are named after their variables
        return None
    names = {old: f"{'zyx'[index]}_{old[::-1]}" for index, old in enumerate(variables(spec))}
    rewrite(spec, rf"\b({'|'.join(names)})\b", lambda found: names[found[0]])
    model = spec["model"]
    if "rules" in model:
        model["states"] = list(names.values())
    else:
        declare(spec, {new: old for old, new in names.items()})
    for section in (equations(spec), spec["initial"]):
        section |= {names[old]: section.pop(old) for old in list(section)}
    for holder in (*model.get("rules", ()), spec["metrics"].get("wave_speed", {})):
        holder |= {key: names.get(value, value) for key, value in holder.items()}
    return Variant(spec, names=names)


def reordered(spec, folder):
    if len(equations(spec)) < 2:
        return None
    spec["model"]["state"] = variables(spec)[::-1]
    return Variant(spec)


def with_harmless_event(spec, folder):
    spec["events"] = [{"at": 3, "multiply": {variables(spec)[-1]: 1}}]
    for metric in OF_EQUATIONS:  # of which events are no part
        spec["metrics"].pop(metric, None)
    return Variant(spec, dropped=OF_EQUATIONS)


def with_other_dt(spec, folder):
    """Fewer rows, at times that are mostly not those of the others."""
    if "rate" not in spec["model"]:
        return None
    spec["dt"], spec["steps"] = spec.get("dt", 1) * spec.get("steps", 100) / 7, 7
    return Variant(spec, dropped=("extinction_step_",))


def in_days(spec, folder):
    if "rate" not in spec["model"]:
        return None
    rewrite(spec, r"\bt\b", "(t / 365)")
    rewrite(spec, r"(lag\(\w+), (\w+)", r"\1, 365 * \2")
    spec["model"]["rate"] = {v: f"({rate}) / 365" for v, rate in equations(spec).items()}
    spec["dt"] = 365 * spec.get("dt", 1)
    return Variant(spec, time=365)


def with_unused(spec, kept):
    """A variable that keeps this share of itself, in a step or a unit of time."""
    if not equations(spec):
        return None
    declare(spec, {variable: variable for variable in variables(spec)} | {"unused": None})
    spec["model"]["params"]["kept"] = kept
    equations(spec)["unused"] = (
        "kept * unused" if "next" in spec["model"] else "(kept - 1) * unused"
    )
    spec["initial"]["unused"] = 1
    excuses = {"unrelated_variable": FATE, "metrics_disagree": ("lyapunov",)}
    for metric in OF_GROWTH:  # to which the new variable counts, unless one is named
        spec["metrics"].pop(metric, None)
    return Variant(spec, dropped=OF_GROWTH, excuses=excuses)


def with_constant_variable(spec, folder):
    return with_unused(spec, 1)


def with_dying_variable(spec, folder):
    return with_unused(spec, 0.125)


CHANGES = [
    *(larger_densities, smaller_densities, longer_lengths, mirrored, transposed, shifted),
    *(renamed, reordered, with_harmless_event, with_constant_variable, with_dying_variable),
    *(with_other_dt, in_days),
]


def run(spec):
    result = popsim.run(spec)
    assert result.status == "ok"
    return result


@functools.cache
def original(name):
    return run(spec_of(name))


def codes(result):
    return {re.sub("^(left|up|down)_", "", warning["code"]) for warning in result.warnings}


def flattened(metrics, variant, dimensions):
    """Each single answer under a name of its own, as the variant should give it."""
    answers = {}
    for name, value in metrics.items():
        start = next((s for s in (*AMOUNTS, "extinction_step_", "clustering_") if s in name), "")
        key = start + variant.names.get(name.removeprefix(start), name.removeprefix(start))
        scale = variant.density if start in AMOUNTS else 1
        scale *= variant.length ** (dimensions * (start == "final_total_") + ("speed" in name))
        scale /= variant.time if re.search("speed|lyapunov|growth_rate", name) else 1
        scale *= variant.time if name == "period" and metrics["regime"] == "cycle" else 1
        if not isinstance(value, list):
            answers[key] = value * scale if isinstance(value, float) else value
            continue
        if name in OF_GROWTH:
            numbers = [item["elasticity"] if isinstance(item, dict) else item for item in value]
            answers |= {f"{key}.{i}": number for i, number in enumerate(numbers)}
            continue
        records = []
        for record in value:
            state = {
                variant.names.get(v, v): x for v, x in record["state"].items() if v != "unused"
            }
            records.append({v: float(np.sum(state[v])) * variant.density for v in sorted(state)})
            records[-1] |= {k: record[k] for k in record.keys() - {"state", "eigenvalues"}}
            if record.get("wavelength"):
                records[-1]["wavelength"] *= variant.length
        records.sort(key=lambda r: [float(f"{r[k]:.6e}") for k in sorted(r) if type(r[k]) is float])
        answers[key] = len(records)
        answers |= {f"{key}.{i}.{k}": x for i, r in enumerate(records) for k, x in r.items()}
    return answers


def differences(before, after, variant, spec):
    dimensions = len(popsim.load(spec).grid.shape)
    expected = flattened(before.metrics, variant, dimensions)
    found = flattened(after.metrics, Variant(spec), dimensions)
    erratic = before.metrics["regime"] == "chaotic"  # which magnifies round-off
    slack = {"wave_speed_error": 1e-6 * variant.length}
    slack |= dict.fromkeys(["lyapunov", "lyapunov_error"], 4 * expected.get("lyapunov_error", 0))
    # Another sequence of steps shows the integrator's error, which with transport is about 1e-5.
    relative = 3e-5 if transports(spec) else 1e-6
    if transports(spec):
        slack["wave_speed_error"] = relative * variant.length / variant.time
    return {
        name: (value, found.get(name))
        for name, value in expected.items()
        if not name.startswith(variant.dropped + AMOUNTS * erratic)
        and found.get(name, "missing") != near(value, relative, slack.get(name, 0))
    }


def near(value, relative, slack):
    return pytest.approx(value, rel=relative, abs=slack) if isinstance(value, float) else value


DEAR = """
    critical_patch diffusive_patch dispersal_patterns fat_tails fisher_wave nagumo_wave
    plankton_patches robertson turing_pattern vegetation_stripes washout
"""
# Another variable makes a new model, which has to be compiled.
SLOW = dict.fromkeys([*DEAR.split(), with_constant_variable, with_dying_variable], pytest.mark.slow)
DETERMINISTIC = [name for name in zoo_names() if not is_random(spec_of(name))]


def cases(changes):
    """Each zoo model with each change that applies to it."""
    with tempfile.TemporaryDirectory() as folder:
        return [
            pytest.param(
                name,
                change,
                id=f"{name}-{change.__name__}",
                marks=SLOW.get(name) or SLOW.get(change, ()),
            )
            for name in zoo_names()
            for change in changes
            if change(spec_of(name), Path(folder))
        ]


@pytest.mark.parametrize(("name", "change"), cases(CHANGES))
def test_an_answer_is_the_same_or_a_warning_says_why_not(name, change, tmp_path):
    variant = change(spec_of(name), tmp_path)
    before, after = original(name), run(variant.spec)
    excused = tuple(start for code in codes(after) for start in variant.excuses.get(code, ()))
    changed = differences(before, after, variant, variant.spec)
    if variant.density > 1:  # the level is then further out in the tail, which warns only from 1%
        close = [n for n in SPEEDS if None not in changed.get(n, [None])]
        excused += (*(n for n in close if abs(changed[n][1] / changed[n][0] - 1) < 0.01),)
        excused += ("wave_speed_error",)
    assert {k: v for k, v in changed.items() if not k.startswith(excused)} == {}
    if not variant.excuses:
        assert codes(after) <= codes(before)


def with_relative_levels(spec):
    spec["metrics"] = {k: v for k, v in spec["metrics"].items() if k not in OF_EQUATIONS}
    spec["metrics"]["persists"] = {"level": "1%"}
    if "wave_speed" in spec["metrics"]:
        spec["metrics"]["wave_speed"]["level"] = "1%"
    spec.pop("record", None)
    return spec


@pytest.mark.parametrize(("name", "change"), cases([larger_densities, smaller_densities]))
def test_with_relative_levels_the_unit_of_density_changes_nothing(name, change):
    variant = change(with_relative_levels(spec_of(name)), None)
    before, after = run(with_relative_levels(spec_of(name))), run(variant.spec)
    assert differences(before, after, variant, variant.spec) == {}
    assert codes(after) == codes(before)


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in DETERMINISTIC])
def test_a_longer_run_gives_the_same_long_run_answers(name):
    spec = spec_of(name)
    spec["metrics"] = {k: v for k, v in spec["metrics"].items() if k not in OF_EQUATIONS}
    spec["steps"] = spec.get("steps", 100) * 3 // 2 + 1
    first, longer = original(name).metrics, run(spec).metrics
    assert longer["persists"] == first["persists"]
    if first["regime"] != "unsettled":
        assert longer["regime"] == first["regime"]
        assert longer["period"] == near(first["period"], 1e-6, 0)
    assert longer.get("front_regime") == first.get("front_regime")
    for metric in ("wave_speed", "lyapunov"):
        if first.get(metric) is not None:
            allowed = (first[f"{metric}_error"] + longer[f"{metric}_error"]) * (
                3 if metric == "lyapunov" else 1
            )
            assert longer[metric] == pytest.approx(first[metric], rel=1e-9, abs=allowed)
