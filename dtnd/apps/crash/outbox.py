"""A vehicle's alerts, from the countdown until all is sent.

They are files in the node's home, so that a power cut or a daemon that is down only delays them, and so that any
process can cancel. The countdown ends when its file is either deleted or renamed; only one of the two can succeed.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path

from dtnd.apps.common import formats
from dtnd.apps.common.locks import BusyError, alone
from dtnd.apps.common.stations import Station, load_stations
from dtnd.apps.crash import sending
from dtnd.apps.crash.alerts import Alert, AlertError, Board, State
from dtnd.apps.crash.call import Call, texts_in
from dtnd.apps.crash.profile import dialled, load_profile
from dtnd.client import Client, DtnError

SMS_RETRY = 15.0
Report = Callable[..., None]
"""Takes an event's name, a line for people, and the event's facts by name."""


def _folder(home: Path) -> Path:
    return formats.app_file(home, "crash", "outbox")


def _countdown(home: Path) -> Path:
    return formats.app_file(home, "crash", "countdown.json")


def _is_newer(path: Path) -> bool:
    try:
        return formats.is_newer(path.read_bytes())
    except FileNotFoundError:
        return False


def _to_outbox(home: Path, name: str) -> bool:
    _folder(home).mkdir(exist_ok=True)
    try:
        _countdown(home).rename(_folder(home) / f"{name}.json")
    except FileNotFoundError:
        return False
    return True


def begin_countdown(home: Path, call: Call) -> None:
    if _is_newer(_countdown(home)):
        # It can wait in the outbox for a release that reads it, but this alert cannot.
        _to_outbox(home, f"before-{call.id}")
    formats.save(_countdown(home), call.to_json())


def counting_down(home: Path) -> Call | None:
    saved = formats.load(_countdown(home))
    return Call.from_json(saved) if saved else None


def end_countdown(home: Path, call: Call) -> bool:
    """False if it was cancelled first."""
    return _to_outbox(home, call.id)


def cancel_countdown(home: Path) -> bool:
    """A newer release's too, since the alternative is a false alarm."""
    try:
        _countdown(home).unlink()
    except FileNotFoundError:
        return False
    return True


def _cancel_unpublished(home: Path) -> bool:
    """Those that wait for the daemon."""
    waiting = [case for case in cases(home) if not (case.published or case.cancelled)]
    for case in waiting:
        case.path.with_suffix(".cancelled").touch()
    return bool(waiting)


def _withdraw(home: Path, alert_id: str | None) -> Alert:
    with Client(home) as client:
        board = Board.read(client)
        standing = [each for each in board.alerts if each.own and each.state is not State.CANCELLED]
        if not (alert := board.find(alert_id) if alert_id else min(standing, key=lambda each: each.age, default=None)):
            raise AlertError("this node has no countdown or alert to cancel")
        sending.withdraw(client, alert)
    return alert


def cancel(home: Path, alert_id: str | None = None, report: Report = lambda *_, **__: None) -> Alert | None:
    """The named alert; else the countdown, what waits for the daemon, or the latest. None if nothing was published."""
    if not alert_id and cancel_countdown(home):
        return None
    alert = None if not alert_id and _cancel_unpublished(home) else _withdraw(home, alert_id)
    Outbox(home, report).step()
    return alert


class Case:
    """One file in the outbox."""

    def __init__(self, path: Path) -> None:
        saved = formats.load(path) or {}
        self.path, self.call = path, Call.from_json(saved)
        self.published = bool(saved.get("published"))
        self.phones = texts_in(saved.get("phones")) if saved.get("phones") is not None else None
        """One for each station in turn; empty where it has none."""
        self.texted = texts_in(saved.get("texted"))
        self.cancelled = path.with_suffix(".cancelled").exists()

    def choose(self, stations: list[Station]) -> None:
        self.phones = [dialled(each.phone) or "" for each in stations]

    def save(self) -> None:
        progress = {"published": self.published, "phones": self.phones, "texted": self.texted}
        formats.save(self.path, self.call.to_json() | progress)

    def close(self) -> None:
        self.path.unlink()
        self.path.with_suffix(".cancelled").unlink(missing_ok=True)


def cases(home: Path) -> list[Case]:
    return [Case(path) for path in sorted(_folder(home).glob("*.json")) if not _is_newer(path)]


class Outbox:
    def __init__(self, home: Path, report: Report) -> None:
        self._home, self._report = home, report
        self._said: set[str] = set()
        self._first_seen: dict[str, float] = {}
        self._retry_at: dict[str, float] = {}
        self._has_modem = True
        self.problem: str | None = None
        """Why an alert is not published yet."""

    def _say_once(self, path: Path, event: str, line: str, **facts: object) -> None:
        if (key := path.name + line) not in self._said:
            self._said.add(key)
            self._report(event, line, **facts)

    def step(self) -> bool:
        """Does what is due. True while there is more to send by SMS, now or later."""
        self.problem = None
        for path in filter(_is_newer, _folder(self._home).glob("*.json")):
            self._say_once(path, "skipped", f"the alert in {path} is left unsent, since it was {formats.UPGRADE}")
        if not cases(self._home):
            return False
        try:
            with alone(self._home, "crash", "another process is sending the alerts"):
                busy = [self._advance(case) for case in cases(self._home)]
        except BusyError:
            return True
        return any(busy) and self._has_modem

    def _publish(self, case: Case, client: Client) -> Alert | None:
        board = Board.read(client)
        # The power may have failed between publishing it and noting that.
        alert = next((each for each in board.alerts if each.own and each.call.id == case.call.id), None)
        if alert is None and not (case.published or case.cancelled):
            stations = sending.stations_to_call(load_stations(self._home), board.standbys.values(), case.call.position)
            case.choose(stations)
            case.save()
            sent = sending.send(client, board, case.call, stations, load_profile(self._home).nodes)
            alert = Board.read(client).find(sent.id)
            called = alert.called
            self._report("sent", f"alert {alert.id[:12]} sent, calling {', '.join(called)}", id=alert.id, called=called)
        if alert and not case.published:
            case.published = True
            case.save()
        if alert and case.cancelled and not alert.cancellation:
            sending.withdraw(client, alert)
        return alert

    def _advance(self, case: Case) -> bool:
        alert, is_lost = None, False
        try:
            with Client(self._home) as client:
                alert = self._publish(case, client)
                is_lost = alert is None
        except DtnError as error:
            if not (case.published or case.cancelled):
                self.problem = str(error)
                self._say_once(case.path, "waiting", f"the alert is kept until it can be published: {error}")
        if alert is None and case.phones is None:
            case.choose(sending.stations_to_call(load_stations(self._home), (), case.call.position))
        for answer in alert.acknowledgements if alert else ():
            line = f"{answer.by} has acknowledged the alert" + (answer.note and f": {answer.note}")
            self._say_once(case.path, "acknowledged", line, by=answer.by, note=answer.note)

        if case.cancelled or (alert and alert.cancellation):
            for number in list(case.texted):
                if self._text(case, number, f"CANCELLED, no help needed: {case.call}"):
                    case.texted.remove(number)
                    case.save()
            is_done = not case.texted
        elif is_lost or (alert and alert.state is State.EXPIRED):
            is_done = True
        else:
            return self._text_those_due(case, alert)
        if is_done:
            case.close()
        return not is_done

    def _text_those_due(self, case: Case, alert: Alert | None) -> bool:
        phones, contacts = case.phones or [], load_profile(self._home).phones
        began = self._first_seen.setdefault(case.call.id, time.monotonic())
        if alert:
            turns = len(alert.called_stations)
        else:
            # Without the daemon there is no telling whether a published alert was answered.
            turns = 1 if case.published else case.call.turns_taken(time.monotonic() - began)
        for number in dict.fromkeys(filter(None, [*phones[:turns], *contacts])):
            if number not in case.texted and self._text(case, number, str(case.call)):
                case.texted.append(number)
                case.save()
        is_answered = alert is not None and alert.state is not State.CALLING
        return bool({*phones[: turns if is_answered else None], *contacts} - {"", *case.texted})

    def _text(self, case: Case, number: str, text: str) -> bool:
        from dtnd.apps.crash.modem import NoModemError, SmsError, send_sms

        if time.monotonic() < self._retry_at.get(number, -math.inf):
            return False
        try:
            send_sms(number, text)
        except SmsError as error:
            self._retry_at[number] = time.monotonic() + SMS_RETRY
            self._has_modem = not isinstance(error, NoModemError)
            self._say_once(case.path, "sms-failed", f"no SMS to {number} yet: {error}", number=number)
            return False
        self._has_modem = True
        self._report("sms", f"SMS sent to {number}", number=number)
        return True
