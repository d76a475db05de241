"""popsim completion"""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script for tab completion: eval "$(popsim completion bash)"."""
    script = get_completion_class(shell)
    assert script is not None
    print(script(context.find_root().command, {}, "popsim", "_POPSIM_COMPLETE").source())
