"""The declarations that ship with popsim. Listing them needs no numerical library."""

from __future__ import annotations

from pathlib import Path

FOLDER = Path(__file__).parent


def builtin_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def builtin_text(name: str) -> str:
    return (FOLDER / f"{name}.yaml").read_text("utf-8")
