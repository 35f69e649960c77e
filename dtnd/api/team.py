"""API methods for the team."""

from bundle.chain import Member, Role
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.params import Params, ParamsError
from dtnd.node.node import Node
from dtnd.team.keyring import ROOT_FILE

_ROLES = {"member": Role.MEMBER, "base": Role.BASE}
_SHOWN = 12


def _own_place(node: Node) -> Json:
    team = node.keyring.team
    assert team
    return {
        "team": team.name,
        "team_id": team.root.hex()[:_SHOWN],
        "name": team.me.name,
        "role": team.me.role.name.lower(),
        "base": node.core.exchange.view.identity.base,
    }


def _member(node: Node, known: Member) -> Json:
    return {
        "name": known.name,
        "key": known.key.hex(),
        "role": known.role.name.lower(),
        "invite_id": known.invite.hex()[:_SHOWN],
        "revoked": node.trust.bars(known),
    }


async def create(connection: Connection, params: Params) -> Json:
    node = connection.node
    await node.membership.create(params.need("name", str), params.flag("replace"))
    return _own_place(node) | {"root_key_file": str(node.config.home / ROOT_FILE)}


async def invite(connection: Connection, params: Params) -> Json:
    role = params.get("role", str) or "member"
    if role not in _ROLES:
        raise ParamsError("'role' must be member or base")
    made = await connection.node.membership.invite(_ROLES[role])
    return {"invite": made.encode(), "invite_id": made.grant.invite.hex()[:_SHOWN], "role": role, "team": made.team}


async def join(connection: Connection, params: Params) -> Json:
    await connection.node.membership.join(params.need("invite", str), params.flag("replace"))
    return _own_place(connection.node)


def members(connection: Connection, params: Params) -> Json:
    node = connection.node
    return {"members": [_member(node, known) for known in node.membership.known()] if node.keyring.team else []}


async def revoke(connection: Connection, params: Params) -> Json:
    node, membership = connection.node, connection.node.membership
    membership.check_may_revoke()
    if (text := params.get("invite", str)) is not None:
        key = invite_key = membership.find_invite(text)
    else:
        found = membership.find_node(params.need("node", str))
        key, invite_key = found.key, found.invite
    await membership.revoke(key)
    crew = [_member(node, known) for known in membership.known() if known.invite == invite_key]
    return {
        "invite_id": invite_key.hex()[:_SHOWN],
        "revoked": [each["name"] for each in crew if key in (invite_key, bytes.fromhex(each["key"]))],
        "same_invite": [each["name"] for each in crew if not each["revoked"]],
    }


METHODS = {
    "team_create": Method(create, ("name", "replace")),
    "team_invite": Method(invite, ("role",)),
    "team_join": Method(join, ("invite", "replace")),
    "team_list": Method(members, ()),
    "team_revoke": Method(revoke, ("node", "invite")),
}
