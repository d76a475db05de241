"""The models that ship with popsim. Listing them needs no numerical library.

The built-in ones are declarations, which a spec can name. Those of the zoo are whole specs.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
ZOO = FOLDER / "zoo"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def builtin_text(name: str) -> str:
    return (FOLDER / f"{name}.yaml").read_text("utf-8")


def zoo_names() -> list[str]:
    return sorted(path.stem for path in ZOO.glob("*.yaml"))


def zoo_path(name: str) -> Path:
    return ZOO / f"{name}.yaml"
