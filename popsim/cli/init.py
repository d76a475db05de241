"""popsim init"""

import click

from popsim.cli import options
from popsim.cli.messages import printable
from popsim.errors import placed
from popsim.models.library import builtin_names, builtin_text, zoo_names


@click.command()
@click.argument("name", shell_complete=options.complete_model)
@click.option(
    "--model-file", is_flag=True, help="Print the model's declaration, to start your own."
)
def init(name: str, model_file: bool) -> None:
    """Print a commented spec to start from: of a built-in model, the zoo or a model file."""
    from popsim.formats.names import match_name
    from popsim.spec.explain import named_model, starter_spec
    from popsim.spec.zoo import zoo_declaration, zoo_spec
    from popsim.validation import to_choice

    if found := match_name(name, zoo_names()):
        print((zoo_declaration if model_file else zoo_spec)(found), end="")
        return
    if not model_file:
        print(printable(starter_spec(name, *named_model(name))))
        return
    with placed("The model"):
        print(builtin_text(to_choice(name, [*builtin_names(), *zoo_names()])), end="")
