"""popsim models"""

import click

from popsim.cli import options
from popsim.cli.messages import printable
from popsim.models.library import builtin_names, zoo_names


@click.command()
@click.argument("name", required=False, shell_complete=options.complete_model)
@click.option("--zoo", is_flag=True, help="List the published models that `init` can start from.")
def models(name: str | None, zoo: bool) -> None:
    """List the built-in models or the zoo, or explain a model (or your own model file)."""
    from popsim.formats.names import match_name
    from popsim.spec.explain import help_page, named_model
    from popsim.spec.zoo import zoo_model, zoo_notes

    if name is None:
        names, find = (zoo_names(), zoo_model) if zoo else (builtin_names(), named_model)
        for each in names:
            print(f"{each:{max(map(len, names))}}  {find(each)[0].declaration.about}")
    elif found := match_name(name, zoo_names()):
        print(f"{help_page(*zoo_model(found))}\n\n{zoo_notes(found)}")
    else:
        print(printable(help_page(*named_model(name))))
