"""Whom this node believes: the checks on every peer and every object."""

from bundle import eid, scope, sealing
from bundle.chain import Member, Role, check_chain
from bundle.dataobject import DataObject
from bundle.errors import BundleError, Reason
from bundle.scope import Kind
from convergence.link import Remote
from convergence.tcpcl.handshake import TrustError
from dtnd.team.keyring import Keyring


class Trust:
    def __init__(self, keyring: Keyring, is_open: bool) -> None:
        self.keyring = keyring
        self._asked_open = is_open
        self._revocations: set[tuple[Member, bytes]] = set()
        self._by_root: set[bytes] = set()
        self._by_bases: set[bytes] = set()
        self._apply(keyring.saved_revocations())

    @property
    def is_open(self) -> bool:
        """A team always wins over `--open`: there is no falling back to plain text."""
        return self._asked_open and self.keyring.team is None

    @property
    def may_be_base(self) -> bool:
        return self.keyring.team is None or self.keyring.team.me.role >= Role.BASE

    def is_revoked(self, key: bytes | None, invite: bytes | None, role: Role = Role.MEMBER) -> bool:
        return (
            key in self._by_root
            or invite in self._by_root
            or (role is not Role.ROOT and (key in self._by_bases or invite in self._by_bases))
        )

    def bars(self, member: Member | None) -> bool:
        return member is not None and self.is_revoked(member.key, member.invite, member.role)

    def learn_revocation(self, author: Member, key: bytes) -> None:
        if (author, key) not in self._revocations:
            self._apply(self._revocations | {(author, key)})
            self.keyring.save_revocations(self._revocations)

    def _apply(self, revocations: set[tuple[Member, bytes]]) -> None:
        """The root's word is final, and voids that of a base which it revoked. So arrival order plays no part."""
        self._revocations = revocations
        self._by_root = {key for who, key in self._revocations if who.role is Role.ROOT}
        self._by_bases = {key for who, key in self._revocations if not {who.key, who.invite} & self._by_root}

    def revoked_here(self) -> set[bytes]:
        return {key for author, key in self._revocations if author.key == self.keyring.signer.public}

    def forget_revocations(self) -> None:
        """Those of the team that was left."""
        self._apply(self.keyring.saved_revocations())

    def author_of(self, signed: DataObject) -> Member | None:
        """None where there is no team to check against."""
        team = self.keyring.team
        if team is None:
            return None
        return team.me if signed.author == team.me.key else check_chain(signed.chain, signed.author, team.root)

    def check_object(self, signed: DataObject) -> Member | None:
        team, kind = self.keyring.team, signed.draft.kind
        if team is None and not self.is_open:
            raise BundleError(
                "this node has no team to check it against; run `dtn team join INVITE`, or start dtnd with --open",
                Reason.FAILED_SECURITY,
            )
        signed.check_signature()
        author = self.author_of(signed)
        if kind is Kind.REVOCATION:
            if author is None or author.role < Role.BASE:
                raise BundleError("only the root or a base may revoke", Reason.FAILED_SECURITY)
        elif kind is not Kind.DATA and author and self.bars(author):
            raise BundleError(f"its author, {author.name}, is revoked", Reason.FAILED_SECURITY)
        if signed.seal:
            # Else a carrier could strip the late keys, and the base would receipt what it cannot read.
            wraps, readers = sealing.wraps_of(signed), sealing.Seal.decode(signed.seal).readers
            if team and scope.BASE in readers and sealing.key_id(team.sealing_public) not in wraps:
                raise BundleError("it is sealed to the bases but lacks their key", Reason.FAILED_SECURITY)
        return author

    def check_receipt(self, author: Member | None, source: str, target: str) -> None:
        if target == scope.ANY_BASE:
            if author and author.role < Role.BASE:
                raise BundleError(f"{source} is no base, and cannot receipt for one", Reason.FAILED_SECURITY)
        elif target != source and not (target.startswith("ipn:") and (author is None or author.role >= Role.BASE)):
            raise BundleError(f"{source} cannot receipt what is for {target[:64]!r}", Reason.FAILED_SECURITY)

    def member_at(self, remote: Remote) -> Member | None:
        """The member at the other end of a dtnd session, with its node ID bound to its certificate."""
        team = self.keyring.team
        if team is None:
            return None
        if remote.certificate is None:
            raise TrustError("it has no team; give it an invite from `dtn team invite`")
        from dtnd.team import certificates

        try:
            key, node_ids = certificates.subject_of(remote.certificate)
            member = check_chain(remote.chain, key, team.root)
        except ValueError as error:
            raise TrustError(f"its certificate is not valid: {error}") from None
        if remote.node_id not in node_ids or remote.node_id != eid.of_node(member.name).text:
            raise TrustError(f"it calls itself {remote.node_id[:80]!r}, which its certificate does not bear out")
        if self.bars(member):
            raise TrustError(f"{member.name} is revoked; it needs a new home folder and a new invite")
        return member
