"""`dtn uplink`: bridge a base to an MQTT broker."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cli.apps._extras import need_base
from cli.context import Context, Failure, pass_context
from cli.params import PATH, SIZE
from dtnd.apps.common.hosts import is_loopback

if TYPE_CHECKING:
    import ssl


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> "ssl.SSLContext":
    import ssl

    for path in filter(None, (ca_file, cert_file, key_file)):
        path.open("rb").close()
    try:
        tls = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise Failure(f"{ca_file} holds no certificate; give a PEM file") from None
    try:
        if cert_file:
            tls.load_cert_chain(cert_file, key_file, password="")
    except ssl.SSLError:
        raise Failure(f"{cert_file} needs its key, as PEM with no passphrase, in itself or in --key-file") from None
    return tls


def _password(path: Path | None) -> str | None:
    from dtnd.apps.common.decoding import decode_text

    if path is None:
        return os.environ.get("DTN_MQTT_PASSWORD")
    try:
        with path.open("rb") as file:
            return decode_text(file.read(4096))[0].strip("\r\n")
    except ValueError:
        raise Failure(f"{path} is not text; it should hold the password and nothing else") from None


@click.command()
@click.argument("broker", metavar="mqtts://HOST[:PORT]")
@click.option("--topic", default="dtnd", show_default=True, help="The topics' first levels; the same at every base.")
@click.option(
    "--ca-file", type=PATH, metavar="FILE", help="Who signed the broker's certificate; else the system's list."
)
@click.option("--cert-file", type=PATH, metavar="FILE", help="This base's certificate, if the broker wants one.")
@click.option("--key-file", type=PATH, metavar="FILE", help="Its key, unless that is in the same file.")
@click.option("--user", help="The login at the broker.")
@click.option("--password-file", type=PATH, metavar="FILE", help="Holds its password; else $DTN_MQTT_PASSWORD.")
@click.option("--details", is_flag=True, help="Also publish names and medical details, unsealed, as FHIR.")
@click.option("--max-size", type=SIZE, default="16MB", show_default=True, help="Larger objects are not sent.")
@click.option("--resync", is_flag=True, help="Send and fetch everything again.")
@click.option("--no-tls", is_flag=True, help="Allow mqtt:// to another machine, as inside a VPN.")
@pass_context
def uplink(
    context: Context,
    broker: str,
    topic: str,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    user: str | None,
    password_file: Path | None,
    details: bool,
    max_size: int,
    resync: bool,
    no_tls: bool,
) -> None:
    """Bridge this base to an MQTT broker, for other bases and for hospitals.

    It runs until it is stopped. What comes while either side is away is sent when it is back.

    \b
    Examples:
      dtn uplink mqtts://HOST --user hq --password-file hq.password
      dtn uplink mqtts://HOST --ca-file ca.pem --cert-file hq.pem --topic dtnd/flood --details
    """
    from dtnd.apps.uplink import bridge
    from dtnd.apps.uplink.broker import Login, SetupError, parse_address, parse_prefix

    try:
        address, prefix = parse_address(broker), parse_prefix(topic)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if not address.tls and (ca_file or cert_file):
        raise click.UsageError("certificates need TLS; write mqtts://")
    if not (address.tls or no_tls or is_loopback(address.host)):
        raise click.UsageError("mqtt:// is not encrypted; write mqtts://, or add --no-tls")
    if (key_file and not cert_file) or (password_file and not user):
        raise click.UsageError("--key-file needs --cert-file" if key_file else "--password-file needs --user")
    need_base("paho")
    if not context.client.status()["base"]:
        raise Failure("only a base has an uplink; run this there, or start dtnd with --base")
    tls = _tls(ca_file, cert_file, key_file) if address.tls else None
    login = Login(bridge.session_name(context.client, address, prefix), tls, user, _password(password_file))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        bridge.run(
            context.client.home,
            bridge.Settings(address, login, prefix, max_size, details),
            lambda event, text: context.emit({"event": event, "text": text}, text),
            resync,
        )
    except SetupError as error:
        raise Failure(f"{address}: {error}") from None
