"""`dtn console`: the web app for a responder's phone and the base's screen."""

import ipaddress
import socket
import sys
from pathlib import Path

import click

from cli.apps._extras import need_base
from cli.apps._position import gps_option
from cli.context import Context, Failure, pass_context
from cli.params import PATH

DEFAULT_PORT = 8556


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        reason = (error.strerror if isinstance(error, OSError) else None) or str(error)
        raise Failure(
            f"cannot listen on {host} port {port}: {reason.partition(' (')[0]}; change --host or --port"
        ) from None


def _reachable_at(bound: str) -> str:
    """For an address that stands for all of them, one that a phone can use."""
    if ipaddress.ip_address(bound).is_unspecified:
        import psutil

        family = socket.AF_INET6 if ":" in bound else socket.AF_INET
        running = {name for name, facts in psutil.net_if_stats().items() if facts.isup}
        own = [
            (ipaddress.ip_address(it.address).is_loopback, name not in running, it.address)
            for name, addresses in psutil.net_if_addrs().items()
            for it in addresses
            if it.family == family and "%" not in it.address
        ]
        bound = min(own, key=lambda each: each[:2])[2] if own else bound
    return f"[{bound}]" if ":" in bound else bound


@click.command()
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", help="Where to listen; 0.0.0.0 lets other devices in.")
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", default=DEFAULT_PORT, help="8556; 0 for any free one."
)
@click.option("--tiles", type=PATH, metavar="FILE", help="An MBTiles file of raster tiles; else the map is a grid.")
@gps_option
@click.option("--cert-file", type=PATH, metavar="FILE", help="Serve HTTPS with this PEM certificate.")
@click.option("--key-file", type=PATH, metavar="FILE", help="Its private key, if that is in a file of its own.")
@click.option("--new-password", is_flag=True, help="Replace the password.")
@pass_context
def console(
    context: Context,
    host: str,
    port: int,
    tiles: Path | None,
    gps: str | None,
    cert_file: Path | None,
    key_file: Path | None,
    new_password: bool,
) -> None:
    """Serve the responder's screen, or on a base the board, to a browser.

    It needs no internet. The address that it prints logs you in.

    \b
    Examples:
      dtn console
      dtn console --host 0.0.0.0 --tiles city.mbtiles --gps gpsd
    """
    need_base("hypercorn", "starlette", "jinja2", "python_multipart", "xstatic")
    import trio

    from dtnd.apps.console import login, server, state
    from dtnd.apps.console.tiles import describe

    if key_file and not cert_file:
        raise click.UsageError("--key-file needs --cert-file")
    home = context.client.home
    context.client.close()
    try:
        if tiles:
            describe(tiles)
    except ValueError as error:
        raise Failure(str(error)) from None
    password = login.password_for(home, new_password)
    with _listen(host, port) as listener:
        bound, port = listener.getsockname()[:2]
        try:
            config = server.server_config(listener, cert_file, key_file)
        except OSError as error:
            raise Failure(f"cannot use {cert_file} and its key: {error.strerror}; give both as PEM") from None
    address = f"{'https' if cert_file else 'http'}://{_reachable_at(bound)}:{port}"
    url = login.link(address, password)

    def ready() -> None:
        row = {"url": url, "address": address, "port": port, "password": password}
        context.emit(row, f"Open {url}", f"or log in at {address} with the password {password}. Ctrl-C stops it.")
        if ipaddress.ip_address(bound).is_loopback:
            return
        if not cert_file:
            context.note("without --cert-file, whoever can listen on this network can read the pages and the password")
        if sys.stdout.isatty() and not context.as_json:
            import segno

            segno.make(url).terminal(compact=True)

    trio.run(server.run_console, state.Settings(home, gps, tiles), config, password, ready)
