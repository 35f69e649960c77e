"""Commands that wait for objects."""

import time
from collections.abc import Iterator

import click

from cli.commands.objects import ALL_MUST_MATCH, OBJECTS, terms_argument
from cli.context import Columns, Context, Failure, pass_context
from cli.params import TIME
from dtnd.client import Interest, Object, Subscription
from dtnd.units import format_time

count_option = click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N.")
timeout_option = click.option("--timeout", type=TIME, help="Stop after this long. With --count, too few is a failure.")


def arrivals(subscription: Subscription[Object], count: int | None, timeout: float | None) -> Iterator[Object]:
    def coming() -> Iterator[Object]:
        yield from subscription.backlog()
        while deadline is None or time.monotonic() < deadline:
            if found := subscription.receive(deadline and deadline - time.monotonic()):
                yield found

    deadline, seen = None if timeout is None else time.monotonic() + timeout, 0
    for seen, found in enumerate(coming(), 1):
        yield found
        if seen == count:
            return
    if count:
        raise Failure(f"{seen} of {count} came within {format_time(timeout or 0)}; wait longer, or see `dtn neighbors`")


@click.command()
@terms_argument
@count_option
@timeout_option
@click.option("--name", help="Make it durable: it stays in force, and the next run gives only what is new.")
@pass_context
def subscribe(
    context: Context, terms: tuple[Interest, ...], count: int | None, timeout: float | None, name: str | None
) -> None:
    """Print the objects that match: those held already, then new ones.

    Every term must match; one with ! in front must not. Other nodes learn of the interest and carry matches here.

    \b
    Examples:
      dtn subscribe type=notice
      dtn --json subscribe type=triage colour=red --count 1 --timeout 5m
    """
    with context.client.subscribe(terms, ALL_MUST_MATCH, name=name) as subscription:
        for found in arrivals(subscription, count, timeout):
            row = found.to_json()
            context.emit(row, "  ".join(str(cell(row)) for cell in OBJECTS.values()))
            if name:
                context.client.ack(name, found.id)


@click.group(invoke_without_command=True)
@click.pass_context
def subscriptions(ctx: click.Context) -> None:
    """List the durable subscriptions, or remove one."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(subscription_list)


@subscriptions.command("remove")
@click.argument("name")
@pass_context
def subscription_remove(context: Context, name: str) -> None:
    """End a durable subscription, and release the objects that it holds.

    \b
    Example:
      dtn subscriptions remove old-app
    """
    context.client.call("unsubscribe", subscription=name)
    context.emit({"name": name}, f"removed {name}")


@subscriptions.command("list")
@pass_context
def subscription_list(context: Context) -> None:
    """List the durable subscriptions."""
    columns: Columns = {
        "name": lambda row: row["name"],
        "app": lambda row: "attached" if row["attached"] else "away",
        "unacknowledged": lambda row: row["unacknowledged"],
        "interests": lambda row: " ".join(
            "!" * (it["weight"] < 0) + it["name"] + ("" if it["value"] is None else f"={it['value']}")
            for it in row["interests"]
        ),
    }
    context.table(context.client.call("subscriptions")["subscriptions"], columns, "there are no durable subscriptions")
