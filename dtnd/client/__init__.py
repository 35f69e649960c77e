"""The library through which apps use a running dtnd: `Client` blocks, and `AsyncClient` is for trio."""

from typing import TYPE_CHECKING, Any

from dtnd.client.blocking import Client, Subscription
from dtnd.client.errors import DtnError, NoRoomError, NotFoundError, NotRunningError, SealedError
from dtnd.client.model import Draft, Event, Interest, Object

if TYPE_CHECKING:
    from dtnd.client.asynchronous import AsyncClient, AsyncSubscription

__all__ = [
    "AsyncClient",
    "AsyncSubscription",
    "Client",
    "Draft",
    "DtnError",
    "Event",
    "Interest",
    "NoRoomError",
    "NotFoundError",
    "NotRunningError",
    "Object",
    "SealedError",
    "Subscription",
]


def __getattr__(name: str) -> Any:
    # Importing trio takes longer than a whole `dtn status`.
    if name in ("AsyncClient", "AsyncSubscription"):
        from dtnd.client import asynchronous

        return getattr(asynchronous, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
