"""Who may use the console: whoever knows its password, which lies in the node's home."""

import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlencode

from dtnd.apps.common import formats

MOST_SESSIONS = 1000
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"


def password_for(home: Path, renew: bool = False) -> str:
    """It has 79 random bits, so guessing needs no rate limit, which a stranger could use to lock everyone out."""
    path = formats.app_file(home, "console", "login.json")
    password = formats.text_of((formats.load(path) or {}).get("password"))
    if renew or len(_letters_of(password)) < 16:
        password = "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(4))
        formats.save(path, {"password": password})
    return password


def link(address: str, password: str) -> str:
    """The address that logs in whoever opens it."""
    return f"{address}/login?{urlencode({'password': password})}"


def _letters_of(password: str) -> str:
    return re.sub(r"[^a-z0-9]", "", password.lower())


@dataclass(slots=True)
class Session:
    id: str = field(default_factory=secrets.token_urlsafe)
    csrf: str = field(default_factory=secrets.token_urlsafe)
    message: str | None = None
    """To be shown once, on the next page."""

    def vouches_for(self, csrf: object) -> bool:
        return isinstance(csrf, str) and csrf.isascii() and secrets.compare_digest(csrf, self.csrf)


class Logins:
    def __init__(self, password: str) -> None:
        self._password = _letters_of(password)
        self._sessions: dict[str, Session] = {}

    def log_in(self, password: str) -> Session | None:
        if not secrets.compare_digest(_letters_of(password), self._password):
            return None
        if len(self._sessions) >= MOST_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        session = Session()
        self._sessions[session.id] = session
        return session

    def find(self, session_id: str | None) -> Session | None:
        return self._sessions.get(session_id or "")

    def log_out(self, session: Session) -> None:
        self._sessions.pop(session.id, None)
