"""`dtn completion`."""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print the script that completes dtn's commands in a shell.

    \b
    Example:
      dtn completion bash > ~/.local/share/bash-completion/completions/dtn
    """
    script = get_completion_class(shell)
    assert script
    click.echo(script(ctx.find_root().command, {}, "dtn", "_DTN_COMPLETE").source())
