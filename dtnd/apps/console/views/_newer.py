"""A banner for what a newer release published, which a view has to leave out."""

from collections.abc import Iterable

from markupsafe import Markup

from dtnd.apps.common.formats import UPGRADE, is_current
from dtnd.apps.console import Console


def newer_banner(console: Console, types: Iterable[str], what: str) -> Markup:
    """Empty if there is nothing."""
    carried = (each for name in types for each in console.objects(name) if each.age < each.lifetime)
    if found := next((each for each in carried if not is_current(each)), None):
        return Markup('<p class="banner warning">{} from {} was {}.</p>').format(what, found.source, UPGRADE)
    return Markup()
