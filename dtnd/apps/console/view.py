"""What a view gives the console, and what its pages get."""

import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import jinja2
from markupsafe import Markup
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response

from dtnd.apps.console.login import Session
from dtnd.apps.console.state import Console
from dtnd.apps.triage import Casualty
from dtnd.units import format_size, format_time

T = TypeVar("T")
BASE, FIELD = "base", "field"
Handler = Callable[["Page"], Awaitable[Response]]


def tag_url(tag: str) -> str:
    return f"/tag?id={quote(tag, safe='')}"


TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: "" if value is None else value,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters |= {
    "duration": format_time,
    "since": lambda then: format_time(max(0, time.time() - then)),
    "size": format_size,
    "tag_url": tag_url,
}


@dataclass(frozen=True, slots=True)
class View:
    title: str
    pages: Mapping[str, Handler] = field(default_factory=dict)
    """By path, for GET. The menu links to the first."""
    actions: Mapping[str, Handler] = field(default_factory=dict)
    """By path, for POST. A ValueError or DtnError is shown to the user, who keeps what they typed."""
    menu: Collection[str] = (BASE, FIELD)
    """On which kinds of node it is in the menu."""
    order: int = 50
    types: Collection[str] = ()
    """The `type` attributes of the objects that `Console.objects` is to keep."""
    badge: Callable[[Console], int] | None = None
    """How many things need attention; shown in the menu."""
    banner: Callable[["Page"], Awaitable[Markup | None]] | None = None
    """Shown above every page."""
    tag_section: Callable[["Page", Casualty], Awaitable[Markup | None]] | None = None
    background: Callable[[Console], Awaitable[object]] | None = None
    """Runs as long as the console does, and again if it ends or loses the daemon."""


@dataclass(frozen=True, slots=True)
class Page:
    """One request by someone who is logged in."""

    console: Console
    request: Request
    session: Session
    views: Sequence[View]
    view: View | None
    form: FormData

    @property
    def by_script(self) -> bool:
        return "x-console" in self.request.headers

    def text(self, name: str) -> str:
        """A part of the path, a field of the form, or a parameter of the query; empty if there is none."""
        value = self.request.path_params.get(name) or self.form.get(name) or self.request.query_params.get(name)
        return value.strip() if isinstance(value, str) else ""

    def parsed(self, name: str, parse: Callable[[str], T]) -> T | None:
        return parse(text) if (text := self.text(name)) else None

    async def upload(self, name: str) -> bytes | None:
        file = self.form.get(name)
        return await file.read() or None if isinstance(file, UploadFile) else None

    def fragment(self, template: str, /, **values: Any) -> Markup:
        csrf = Markup('<input type="hidden" name="csrf" value="{}">').format(self.session.csrf)
        common = {"console": self.console, "status": self.console.status, "csrf": csrf, "page": self}
        return Markup(TEMPLATES.get_template(template).render(common | values))

    async def render(self, template: str, /, **values: Any) -> Response:
        """A template that extends layout.html."""
        console, version, message = self.console, self.console.version, None
        if not self.by_script:
            message, self.session.message = self.session.message, None
        role = BASE if console.is_base else FIELD
        frame = {
            "menu": [view for view in self.views if view.pages and role in view.menu],
            "banners": [banner for view in self.views if view.banner and (banner := await view.banner(self))],
            "message": message,
            "version": version,
        }
        return HTMLResponse(self.fragment(template, frame=frame, **values).encode(errors="replace"))

    def redirect(self, path: str, message: str | None = None) -> Response:
        self.session.message = message
        return JSONResponse({"location": path}) if self.by_script else RedirectResponse(path, 303)
