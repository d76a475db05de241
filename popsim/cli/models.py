"""popsim models"""

from __future__ import annotations

import click

from popsim.cli import options
from popsim.cli.messages import printable
from popsim.models.library import builtin_names


@click.command()
@click.argument("name", required=False, shell_complete=options.complete_model)
def models(name: str | None) -> None:
    """List the built-in models, or explain one (or your own model file)."""
    from popsim.spec.explain import help_page, named_model

    if name is not None:
        print(printable(help_page(*named_model(name))))
        return
    names = builtin_names()
    for each in names:
        print(f"{each:{max(map(len, names))}}  {named_model(each)[0].declaration.about}")
