"""The base's work: suggesting kinds for new reports, and sending them on to desks that sit at other nodes."""

from collections.abc import Callable
from pathlib import Path

from dtnd.apps.common.locks import alone
from dtnd.apps.incidents import actions
from dtnd.apps.incidents.desks import ReportError, State, Suggestion
from dtnd.apps.incidents.model import Model
from dtnd.apps.incidents.photos import read_photo
from dtnd.apps.incidents.reports import Inbox, Report
from dtnd.client import Client, DtnError, NotFoundError, NotRunningError, SealedError


class Dispatcher:
    """It keeps no record of its own: what is done shows in the objects, so it may be stopped at any time."""

    def __init__(self, home: Path, note: Callable[[str], None]) -> None:
        self._home, self._note = home, note
        self._model: Model | None = None
        self._said: set[str] = set()
        self.problem: str | None = None
        """Why reports are not being classified."""

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self._note(line)

    def _suggestion(self, client: Client, report: Report) -> Suggestion | None:
        try:
            self._model = self._model or Model(self._home)
            try:
                photo = read_photo(report.photo(client))
            except (ReportError, SealedError, NotFoundError):
                return Suggestion()
            return self._model.suggest(photo.image)
        except ReportError as error:
            self.problem = str(error)
            self._say_once(f"reports are not being classified: {error}")
            return None

    def _classify(self, client: Client) -> set[str]:
        done, self.problem = set(), None
        for report in Inbox.read(client).reports:
            if report.suggestion is None and report.outcome is State.PENDING:
                if (suggestion := self._suggestion(client, report)) is None:
                    break
                actions.suggest(client, report, suggestion)
                done.add(report.id)
        return done

    def _copy(self, client: Client) -> set[str]:
        inbox, done = Inbox.read(client), set()
        for report in inbox.reports:
            waiting = {inbox.roster.get(desk) for desk, state in report.desks.items() if state is State.PENDING}
            for node in sorted(each for each in waiting if each and (report.id, each) not in inbox.copies):
                try:
                    actions.copy_to(client, report, node)
                    done.add(report.id)
                except NotRunningError:
                    raise
                except (DtnError, ReportError) as error:
                    self._say_once(f"report {report.id[:12]} cannot be sent on to {node}: {error}")
        return done

    def step(self, client: Client) -> list[Report]:
        """Does all that is due, and returns the reports that it did something for."""
        if not client.status()["base"]:
            raise ReportError("this node is not a base, and reports go to one; run this there")
        # The console and the command may both be at it.
        with alone(self._home, "incidents"):
            done = self._classify(client) | self._copy(client)
        return [each for each in Inbox.read(client).reports if each.id in done] if done else []
