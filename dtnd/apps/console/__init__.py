"""The web console. A module in `views` adds pages to it; docs/console.md says how."""

from dtnd.apps.console.state import Console
from dtnd.apps.console.view import BASE, FIELD, Page, View

__all__ = ["BASE", "FIELD", "Console", "Page", "View"]
