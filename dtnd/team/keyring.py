"""This node's keys and its place in a team, as kept in the home folder."""

import logging
import re
import socket
from dataclasses import dataclass
from pathlib import Path

from bundle.chain import Grant, Member, Role, certify, check_chain
from bundle.errors import BundleError
from bundle.sealing import SealingKey
from bundle.signing import Signer
from convergence.tcpcl.tls import Tls
from dtnd.errors import NodeError
from dtnd.team import keyfile
from dtnd.team.invite import Invite

log = logging.getLogger(__name__)
NODE_FILE, TEAM_FILE, ROOT_FILE = "node.key", "team.key", "root.key"
REVOKED_FILE = "revoked.key"
MAX_TEAM_NAME = 64


@dataclass(frozen=True, slots=True)
class Team:
    name: str
    root: bytes
    me: Member
    chain: bytes
    sealing_public: bytes
    sealing_key: SealingKey | None
    """The bases' private key, if this node may read what is sealed to them."""
    tls: Tls


def _default_name(key: bytes) -> str:
    """Every Pi is called raspberrypi, so the host's name alone would not do."""
    host = re.sub(r"[^A-Za-z0-9-]", "", socket.gethostname().partition(".")[0]).strip("-")[:40]
    return f"{host or 'node'}-{key[:2].hex()}"


class Keyring:
    def __init__(self, home: Path, name: str | None) -> None:
        self._home = home
        saved = keyfile.load(home / NODE_FILE) or {}
        self.signer = Signer(bytes.fromhex(saved.get("signing", "")))
        self.sealing_key = SealingKey(bytes.fromhex(saved.get("sealing", "")))
        self.name: str = name or saved.get("name") or _default_name(self.signer.public)
        self.former_keys = [SealingKey(bytes.fromhex(secret)) for secret in saved.get("former", ())]
        """The bases' keys of teams that this node has left, so that it can still read what it was sent."""
        self.team = self._load_team()
        if self.team and self.team.me.name != self.name:
            raise NodeError(
                f"this node is certified as {self.team.me.name!r} in team {self.team.name!r}; start it without --name, "
                f"or delete {home / TEAM_FILE} and join again under the new name"
            )
        if self._own_fields() != saved:
            keyfile.save(home / NODE_FILE, self._own_fields())
        if self.team is None and (home / ROOT_FILE).exists() and keyfile.load(home / ROOT_FILE):
            self._enrol(self.invite(Role.ROOT))

    def _own_fields(self) -> dict[str, object]:
        former = [key.secret.hex() for key in self.former_keys]
        return {
            "name": self.name,
            "signing": self.signer.seed.hex(),
            "sealing": self.sealing_key.secret.hex(),
            "former": former,
        }

    def _load_team(self) -> Team | None:
        saved = keyfile.load(self._home / TEAM_FILE)
        try:
            return self._team_from(saved) if saved else None
        except BundleError:
            log.error("%s is for another node key and is set aside; join the team again", self._home / TEAM_FILE)
            keyfile.retire(self._home / TEAM_FILE)
            return None

    def _team_from(self, saved: dict[str, str]) -> Team:
        from dtnd.team import certificates

        root, chain, sealing, leaf, issuer = (
            bytes.fromhex(saved[key]) for key in ("root", "chain", "sealing", "certificate", "issuer")
        )
        me = check_chain(chain, self.signer.public, root)
        secret = SealingKey(sealing) if me.role >= Role.BASE else None
        tls = certificates.tls_for(self.signer, root, (leaf, issuer), self._home)
        return Team(saved["name"], root, me, chain, secret.public if secret else sealing, secret, tls)

    def saved_revocations(self) -> set[tuple[Member, bytes]]:
        saved = keyfile.load(self._home / REVOKED_FILE)
        if not (saved and self.team and saved["root"] == self.team.root.hex()):
            return set()
        return {
            (Member(bytes.fromhex(key), name, Role(role), bytes.fromhex(invite)), bytes.fromhex(revoked))
            for key, name, role, invite, revoked in saved["revocations"]
        }

    def save_revocations(self, revocations: set[tuple[Member, bytes]]) -> None:
        """The store has them too, but restoring or repairing that must not let a lost device back in."""
        assert self.team
        rows = sorted([by.key.hex(), by.name, int(by.role), by.invite.hex(), key.hex()] for by, key in revocations)
        try:
            keyfile.save(self._home / REVOKED_FILE, {"root": self.team.root.hex(), "revocations": rows})
        except NodeError as error:
            log.warning("%s", error)

    def _check_free(self, replace: bool) -> None:
        if self.team and not replace:
            raise NodeError(f"this node is in team {self.team.name!r} already; add --replace to leave it")

    def create(self, name: str, replace: bool) -> None:
        self._check_free(replace)
        if not 0 < len(name.strip()) <= MAX_TEAM_NAME or not name.isprintable():
            raise NodeError(f"a team's name must be 1 to {MAX_TEAM_NAME} printable characters")
        keyfile.retire(self._home / ROOT_FILE)
        fields = {"name": name.strip(), "signing": Signer().seed.hex(), "sealing": SealingKey().secret.hex()}
        keyfile.save(self._home / ROOT_FILE, fields)
        self._enrol(self.invite(Role.ROOT))

    def invite(self, role: Role) -> Invite:
        from dtnd.team import certificates

        saved = keyfile.load(self._home / ROOT_FILE)
        if not saved:
            raise NodeError(
                f"only the node that created the team can invite, since it alone has {ROOT_FILE}"
                if self.team
                else "this node has no team; run `dtn team create NAME` first"
            )
        root, sealing, delegate = Signer(bytes.fromhex(saved["signing"])), bytes.fromhex(saved["sealing"]), Signer()
        return Invite(
            saved["name"],
            root.public,
            Grant.issue(root, role, delegate.public),
            certificates.for_invite(root, delegate.public),
            delegate.seed,
            sealing if role >= Role.BASE else SealingKey(sealing).public,
        )

    def join(self, invite: Invite, replace: bool) -> None:
        same_team = self.team is not None and self.team.root == invite.root
        if self.team and same_team and self.team.me.invite == invite.grant.invite:
            return
        self._check_free(replace)
        self._enrol(invite)
        if not same_team:
            keyfile.retire(self._home / ROOT_FILE)

    def _enrol(self, invite: Invite) -> None:
        """Certify this node's key with the invite's, which is not kept."""
        from dtnd.team import certificates

        delegate, key = Signer(invite.seed), self.signer.public
        parts = {
            "root": invite.root,
            "chain": certify(invite.grant, delegate, key, self.name),
            "sealing": invite.sealing_key,
            "certificate": certificates.for_node(delegate, key, self.name),
            "issuer": invite.certificate,
        }
        fields = {"name": invite.team} | {label: part.hex() for label, part in parts.items()}
        try:
            team = self._team_from(fields)
        except OSError as error:
            raise NodeError(f"the invite's certificate cannot be put to use: {error}") from None
        if self.team and self.team.sealing_key:
            self.former_keys.append(self.team.sealing_key)
            keyfile.save(self._home / NODE_FILE, self._own_fields())
        keyfile.save(self._home / TEAM_FILE, fields)
        self.team = team
