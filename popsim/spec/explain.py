"""A model's help page and its starter spec, both written from its declaration."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from popsim.formats.yaml.document import Document
from popsim.formats.yaml.writer import dump
from popsim.models.model import Model
from popsim.spec.merge import load_model
from popsim.spec.source import Source
from popsim.validation import plain

FORMS = {"map": "in discrete time", "flow": "in continuous time", "automaton": "an automaton"}
COMMENTS = {
    "space": "Continuous (extent, dx), a lattice (shape), or none",
    "dispersal": "A kernel is replaced whole: gaussian {sd}, laplace {scale}, cauchy {scale}, ...",
    "initial": "A number, an expression of x and y, a block, a point, random, or a file",
    "metrics": "Totals, means, persists, period and regime are always measured",
}


def named_model(name: str) -> tuple[Model, dict[str, Any]]:
    """A built-in model or a model file, and its default experiment."""
    return load_model(name, "", Source(Document(None, "", {}), ""))


def help_page(model: Model, defaults: Mapping[str, Any]) -> str:
    declared = model.declaration
    written = plain(declared, only_given=True)
    lines = [f"{model.name}, {FORMS[model.form]}", declared.about, "", "State"]
    each = (
        (f" over {v.over}" * bool(v.over), name, v.about) for name, v in model.variables.items()
    )
    lines += _aligned([(f"  {name}{over}", about) for over, name, about in each])
    if classes := written.get("classes"):
        lines += ["", "Classes", textwrap.indent(dump(classes), "  ").rstrip()]
    lines += ["", "Parameters"]
    lines += _aligned([(f"  {n} = {p.default}", _about(p)) for n, p in declared.params.items()])
    lines += ["", "Rules, in order" if model.rules else "Equations"]
    lines += [f"  {name} = {text}" for name, text in declared.let.items()]
    lines += [f"  next {name} = {text}" for name, text in declared.next.items()]
    lines += [f"  d{name}/dt = {text}" for name, text in declared.rate.items()]
    lines += [
        f"  {r['from']} -> {r['to']}, with chance {_inline(r['chance'])}"
        for r in written.get("rules", ())
    ]
    if rest := {key: value for key, value in defaults.items() if key != "params" and value != {}}:
        lines += ["", "Default experiment", textwrap.indent(dump(rest), "  ").rstrip()]
    return "\n".join(lines)


def starter_spec(reference: str, model: Model, defaults: Mapping[str, Any]) -> str:
    return "\n".join(_starter_lines(reference, model, defaults))


def _starter_lines(reference: str, model: Model, defaults: Mapping[str, Any]) -> Iterator[str]:
    declared = model.declaration
    yield f"# {' '.join((declared.about or model.name).split())}"
    yield "# Every key but `model` shows its default, and can be left out."
    yield dump({"model": reference})
    if declared.params:
        yield "params:"
        each = (dump({name: value}).strip() for name, value in defaults["params"].items())
        entries = [textwrap.indent(entry, "  ") for entry in each]
        abouts = [about and f"# {about}" for about in map(_about, declared.params.values())]
        yield from _aligned(list(zip(entries, abouts, strict=True)))
    unset = {"initial": dict.fromkeys(model.populations, 0.1)}
    for key, value in {**defaults, **{k: v for k, v in unset.items() if k not in defaults}}.items():
        if key != "params" and value != {}:
            yield f"\n# {COMMENTS[key]}" if key in COMMENTS else ""
            yield dump({key: value}).rstrip()
    if declared.params:
        name, parameter = next(iter(declared.params.items()))
        yield "\n# For `popsim sweep`:\n# sweep:"
        value = parameter.default if isinstance(parameter.default, int | float) else 1
        yield f"#   params.{name}: {{from: {value / 2:g}, to: {value:g}, num: 5}}"


def _about(parameter: Any) -> str:
    bounds = [(parameter.min, "at least"), (parameter.above, "above"), (parameter.max, "at most")]
    limits = ", ".join(f"{words} {bound:g}" for bound, words in bounds if bound is not None)
    limits = " or ".join(f"{value:g}" for value in parameter.values or ()) or limits
    return " ".join(f"{parameter.about} {limits and f'({limits})'}".split())


def _inline(chance: Any) -> str:
    if isinstance(chance, dict):
        return ", ".join(f"{c} for {s}" for s, c in chance.items())
    return str(chance)


def _aligned(pairs: list[tuple[str, str]]) -> list[str]:
    width = max((len(left) for left, _ in pairs), default=0)
    return [f"{left:{width}}  {right}".rstrip() for left, right in pairs]
