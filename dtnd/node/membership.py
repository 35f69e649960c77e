"""Creating, joining and policing a team, with effect on the running node."""

import logging

from bundle.chain import Member, Role
from bundle.store.records import Gone
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.core import Core
from dtnd.node.directory import Directory
from dtnd.node.links import Links
from dtnd.node.neighbours import Neighbours
from dtnd.node.notices import Notices
from dtnd.team.invite import Invite
from dtnd.team.trust import Trust
from routing.model import Standing

log = logging.getLogger(__name__)
SHORTEST_KEY_PREFIX = 6


class Membership:
    def __init__(
        self,
        core: Core,
        trust: Trust,
        directory: Directory,
        notices: Notices,
        neighbours: Neighbours,
        links: Links,
        wants_base: bool,
    ) -> None:
        self._core = core
        self._trust = trust
        self._directory = directory
        self._notices = notices
        self._neighbours = neighbours
        self._links = links
        self._wants_base = wants_base
        notices.on_revocation = self._revoked

    def _revoked(self) -> None:
        if barred := {member.name for member in self._heard_from() if self._trust.bars(member)}:
            self._core.exchange.custody.distrust(barred)
        self._neighbours.close("it is revoked", lambda companion: self._trust.bars(companion.member))

    async def create(self, name: str, replace: bool) -> None:
        self._trust.keyring.create(name, replace)
        await self._changed(is_new_team=True)

    async def join(self, text: str, replace: bool) -> None:
        keyring, invite = self._trust.keyring, Invite.decode(text)
        before = keyring.team
        if before and before.root == invite.root and self._trust.is_revoked(None, invite.grant.invite):
            raise NodeError("that invite is revoked; ask for a new one")
        keyring.join(invite, replace)
        if keyring.team is not before:
            await self._changed(is_new_team=before is None or before.root != invite.root)

    async def _changed(self, is_new_team: bool) -> None:
        core, team = self._core, self._trust.keyring.team
        assert team
        log.info("this node is now in team %r, as %s", team.name, team.me.role.name.lower())
        self._links.team_changed()
        core.exchange.set_base(self._wants_base and self._trust.may_be_base)
        if self._wants_base and not self._trust.may_be_base:
            log.warning("not acting as a base: this node's invite is a member's")
        if is_new_team:
            self._notices.forget_all()
            self._drop_outsiders()
        core.exchange.forget_peers()
        core.kick()
        await core.committer.flush_change()

    def _drop_outsiders(self) -> None:
        """Others' copies from before cannot be checked against this team, so they are not passed on."""
        custody, accepting = self._core.exchange.custody, self._core.exchange.accepting
        for object_id in list(accepting.unfinished):
            accepting.abandon(object_id)
        for copy in list(self._core.copies.values()):
            if copy.lane.own:
                if copy.given_to and not copy.receipt_by:
                    copy.given_to = ()
                    custody.wake(copy)
            elif not copy.lane.pinned:
                custody.remove(copy, Gone.CLEARED if copy.receipt_by else Gone.DROPPED)
            elif copy.lane.standing < Standing.DONE:
                custody.restand(copy, Standing.EXPIRED)

    async def invite(self, role: Role) -> Invite:
        invite = self._trust.keyring.invite(role)
        self._core.remember("invites", [*self._core.saved.get("invites", ()), invite.grant.invite.hex()][-1000:])
        await self._core.committer.flush()
        return invite

    def _heard_from(self) -> set[Member]:
        described = (entry.member for entry in self._directory.entries.values())
        return set(filter(None, (*described, *(each.member for each in self._neighbours.companions.values()))))

    def known(self) -> list[Member]:
        team = self._trust.keyring.team
        members = self._heard_from() | ({team.me} if team else set())
        members |= {Member(key, name, Role(role), invite) for name, key, invite, role in self._core.reader.authors()}
        return sorted(members, key=lambda each: (each.name, each.key, each.invite))

    def find_node(self, text: str) -> Member:
        is_key = len(text) >= SHORTEST_KEY_PREFIX
        known = self.known()
        found = [each for each in known if each.name == text]
        found = found or [each for each in known if is_key and each.key.hex().startswith(text.lower())]
        found = [each for each in found if not self._trust.is_revoked(each.key, None)] or found[:1]
        if not found:
            raise NotFoundError(f"this node has never heard of {text!r}; see `dtn team list`, or revoke its invite")
        if len({each.key for each in found}) > 1:
            keys = ", ".join(each.key.hex()[:12] for each in found)
            raise NodeError(f"several nodes are called {text!r}; name one by its key: {keys}")
        return found[0]

    def find_invite(self, text: str) -> bytes:
        try:
            return Invite.decode(text).grant.invite
        except NodeError:
            issued = {*map(bytes.fromhex, self._core.saved.get("invites", ())), *(each.invite for each in self.known())}
        found = [key for key in issued if len(text) >= SHORTEST_KEY_PREFIX and key.hex().startswith(text.lower())]
        if len(found) != 1:
            raise NotFoundError(
                f"no one invite has the id {text[:64]!r}; see `dtn team list`, or give the invite itself"
            )
        return found[0]

    def check_may_revoke(self) -> None:
        team = self._trust.keyring.team
        if team is None:
            raise NodeError("this node has no team; run `dtn team create NAME` or `dtn team join INVITE`")
        if team.me.role < Role.BASE or self._trust.bars(team.me):
            raise NodeError("only the team's creator or a base may revoke; run this there")

    async def revoke(self, key: bytes) -> None:
        team = self._trust.keyring.team
        assert team
        if key in (team.me.key, team.me.invite):
            raise NodeError("that would revoke this node itself; run it on the team's creator or another base")
        if team.me.role < Role.ROOT and any(
            each.role is Role.ROOT and key in (each.key, each.invite) for each in self.known()
        ):
            raise NodeError("a base cannot revoke the team's creator; if the root key is lost, create a new team")
        await self._core.committer.wait_for(lambda done: self._notices.revoke(key, done))
