"""The zoo's specs, as a user gets them to start from."""

import json
import re
import textwrap
from typing import Any

from popsim.models.library import ZOO, zoo_path
from popsim.models.model import Model
from popsim.spec.inputs import read_document
from popsim.spec.merge import merge
from popsim.spec.source import Source
from popsim.validation import plain


def zoo_spec(name: str) -> str:
    """With full paths to any maps and tables, so that it runs wherever it is saved."""

    def in_full(found: re.Match[str]) -> str:
        return f"{{file: {json.dumps(str(ZOO / found[1]), ensure_ascii=False)}}}"

    return re.sub(r"\{file: ([\w.]+)\}", in_full, zoo_path(name).read_text("utf-8"))


def zoo_declaration(name: str) -> str:
    """Its credit and its model, as a file of their own."""
    lines = zoo_spec(name).splitlines(keepends=True)
    start = lines.index("model:\n")
    end = next(i for i in range(start + 1, len(lines)) if not lines[i].startswith(" "))
    return "".join(lines[:start]) + textwrap.dedent("".join(lines[start + 1 : end]))


def zoo_model(name: str) -> tuple[Model, dict[str, Any]]:
    """The model, and the experiment that the spec makes with it."""
    merged = merge(Source(read_document(zoo_path(name)), str(ZOO)))
    return merged.model, plain(merged.settings, only_given=True)


def zoo_notes(name: str) -> str:
    """The comment at its top: the paper, and what the run shows."""
    top = zoo_path(name).read_text("utf-8").partition("\nmodel:\n")[0]
    return re.sub(r"(?m)^# ", "", top)
