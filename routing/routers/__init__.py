"""The routers by name. Another package adds one through the entry point group `dtnd.routers`."""

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from routing.router import Router, View
from routing.routers.direct import Direct
from routing.routers.epidemic import Epidemic
from routing.routers.first_contact import FirstContact
from routing.routers.maxprop import MaxProp
from routing.routers.prophet import Prophet
from routing.routers.propnttr import PropNTtr
from routing.routers.relay import Relay
from routing.routers.spray_and_wait import SprayAndWait
from routing.routers.ttr import Ttr

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

DEFAULT = "relay"
_GROUP = "dtnd.routers"
_BUILT_IN: dict[str, Callable[[View], Router]] = {
    "relay": Relay,
    "ttr": Ttr,
    "maxprop": MaxProp,
    "propttr": partial(PropNTtr, hops=1),
    "prop2ttr": partial(PropNTtr, hops=2),
    "propnttr": PropNTtr,
    "epidemic": Epidemic,
    "prophet": Prophet,
    "first-contact": FirstContact,
    "spray-and-wait": SprayAndWait,
    "direct": Direct,
}


class UnknownRouterError(ValueError):
    pass


def _plug_ins() -> "EntryPoints":
    # Imported here, since it takes a megabyte that most daemons never need.
    from importlib.metadata import entry_points

    return entry_points(group=_GROUP)


def names() -> list[str]:
    return [*_BUILT_IN, *sorted(_plug_ins().names - _BUILT_IN.keys())]


def find(name: str) -> Callable[[View], Router]:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if match := re.fullmatch(r"prop([0-9]{1,3})ttr", name):
        return partial(PropNTtr, hops=int(match[1]))
    for entry in _plug_ins().select(name=name):
        try:
            factory: Callable[[View], Router] = entry.load()
        except Exception as error:
            raise UnknownRouterError(f"router {name!r} cannot be loaded from {entry.value}: {error}") from error
        return factory
    raise UnknownRouterError(f"there is no router {name!r}; choose from {', '.join(names())}")
