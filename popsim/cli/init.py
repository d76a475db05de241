"""popsim init"""

from __future__ import annotations

import click

from popsim.cli import options
from popsim.cli.messages import printable
from popsim.errors import InputError
from popsim.models.library import builtin_names, builtin_text


@click.command()
@click.argument("name", shell_complete=options.complete_model)
@click.option(
    "--model-file", is_flag=True, help="Print the model's declaration, to start your own."
)
def init(name: str, model_file: bool) -> None:
    """Print a commented spec to start from."""
    from popsim.reading.schema import to_choice
    from popsim.spec.explain import named_model, starter_spec

    if not model_file:
        print(printable(starter_spec(name, *named_model(name))))
        return
    try:
        print(builtin_text(to_choice(name, builtin_names())), end="")
    except InputError as error:
        raise error.under("The built-in model") from None
