"""The web application: every view's routes, behind the login and the guard against cross-site requests."""

import importlib
import pkgutil
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

import trio
from starlette.applications import Starlette
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from xstatic.pkg import leaflet

from dtnd.apps.console import views as view_modules
from dtnd.apps.console.login import Logins
from dtnd.apps.console.state import Console
from dtnd.apps.console.view import BASE, FIELD, TEMPLATES, Handler, Page, View
from dtnd.client import DtnError, NotFoundError, NotRunningError
from dtnd.units import format_size

LARGEST_REQUEST = 24 * 2**20
LARGEST_LOGIN = 1024
HEARTBEAT = 5.0
"""A page that hears of no change is redrawn this often all the same, since ages move."""
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}
Endpoint = Callable[[Request], Awaitable[Response]]


def find_views() -> list[View]:
    names = [each.name for each in pkgutil.iter_modules(view_modules.__path__) if not each.name.startswith("_")]
    found: list[View] = [importlib.import_module(f"{view_modules.__name__}.{name}").VIEW for name in names]
    return sorted(found, key=lambda view: view.order)


def _cookie(request: Request) -> str:
    # Browsers do not keep cookies apart by port, and one host may run several consoles.
    return f"dtn-console-{(request.scope.get('server') or ('', 0))[1]}"


def _refusal(request: Request, status: int, problem: str) -> Response:
    if "x-console" in request.headers:
        return JSONResponse({"error": problem}, status)
    return HTMLResponse(TEMPLATES.get_template("refused.html").render(problem=problem).encode(errors="replace"), status)


async def _read_form(request: Request, largest: int) -> FormData:
    own_origin = f"{request.url.scheme}://{request.headers.get('host')}"
    if request.headers.get("origin", own_origin) != own_origin:
        raise HTTPException(403, "This request came from another site, so it was refused.")
    length = request.headers.get("content-length", "")
    if not length.isdecimal() or "transfer-encoding" in request.headers:
        raise HTTPException(411, "The request must state its length.")
    if int(length[:20]) > largest:
        raise HTTPException(413, f"That is over the limit of {format_size(largest)}; send less.")
    return await request.form(max_files=4, max_fields=1000)


def _answering(endpoint: Endpoint) -> Endpoint:
    async def answer(request: Request) -> Response:
        try:
            response = await endpoint(request)
        except HTTPException as error:
            response = _refusal(request, error.status_code, error.detail)
        except (DtnError, ValueError, ClientDisconnect) as error:
            status = 503 if isinstance(error, NotRunningError) else 404 if isinstance(error, NotFoundError) else 400
            response = _refusal(request, status, str(error))
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return answer


class _Site:
    def __init__(self, console: Console, views: Sequence[View], logins: Logins) -> None:
        self._console, self._views, self._logins = console, views, logins

    def route(self, path: str, method: str, handler: Handler, view: View | None = None) -> Route:
        async def endpoint(request: Request) -> Response:
            if (session := self._logins.find(request.cookies.get(_cookie(request)))) is None:
                if method == "GET" and "x-console" not in request.headers:
                    return RedirectResponse("/login", 303)
                raise HTTPException(401, "You are not logged in; log in again.")
            form = await _read_form(request, LARGEST_REQUEST) if method == "POST" else FormData()
            try:
                if method == "POST" and not session.vouches_for(form.get("csrf")):
                    raise HTTPException(403, "This form is out of date or from another site; load the page again.")
                if view:
                    await self._console.refresh_status()
                return await handler(Page(self._console, request, session, self._views, view, form))
            finally:
                await form.close()

        return Route(path, _answering(endpoint), methods=[method])

    async def log_in(self, request: Request) -> Response:
        fields = await _read_form(request, LARGEST_LOGIN) if request.method == "POST" else request.query_params
        password = fields.get("password")
        if isinstance(password, str) and (session := self._logins.log_in(password)):
            response = RedirectResponse("/", 303)
            response.set_cookie(_cookie(request), session.id, httponly=True, secure=request.url.scheme == "https")
            return response
        is_wrong = password is not None
        return HTMLResponse(TEMPLATES.get_template("login.html").render(is_wrong=is_wrong), 401 if is_wrong else 200)

    async def log_out(self, page: Page) -> Response:
        self._logins.log_out(page.session)
        return page.redirect("/login")

    async def front(self, page: Page) -> Response:
        role = BASE if self._console.is_base else FIELD
        return RedirectResponse(next(path for view in self._views if role in view.menu for path in view.pages), 303)

    async def changes(self, page: Page) -> Response:
        with trio.move_on_after(HEARTBEAT):
            await self._console.wait_for_change(page.parsed("after", int) or 0)
        return JSONResponse({"version": self._console.version})


def make_app(console: Console, views: Sequence[View], logins: Logins) -> Starlette:
    site = _Site(console, views, logins)
    return Starlette(
        routes=[
            Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
            Mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR)),
            Route("/login", _answering(site.log_in), methods=["GET", "POST"]),
            site.route("/logout", "POST", site.log_out),
            site.route("/", "GET", site.front),
            site.route("/changes", "GET", site.changes),
            *(site.route(path, "GET", handler, view) for view in views for path, handler in view.pages.items()),
            *(site.route(path, "POST", handler, view) for view in views for path, handler in view.actions.items()),
        ]
    )
