"""The keys in what commands and API methods answer, gathered from one small incident on two real daemons."""

import json
import shlex

from PIL import Image

from dtnd.testing import wait_for
from tests.apps import in_process

# Each line has the node, the command, and what follows it. `{id}` is the latest id that was answered.
INCIDENT = """
medic | peer add | {hq}
medic | neighbors
medic | nodes
medic | peer list
medic | ping | hq
medic | ttr | 20m
medic | routing
medic | doctor
medic | top | --count 1
medic | publish | {photo} -a type=photo --to base
hq    | subscribe | type=photo --count 1 --name app
hq    | subscriptions list
hq    | subscriptions remove | app
hq    | ls
hq    | show | {id}
hq    | status
hq    | export | {id} -o {folder}/stick
hq    | inspect | {folder}/stick
hq    | import | {folder}/stick
hq    | store check
hq    | store backup | -o {folder}/backup
hq    | drop | {id} --force
hq    | send | dtn://hq/inbox {photo}
hq    | recv | dtn://hq/inbox --count 1
medic | route add | ipn:9.* {hq}
medic | route list
medic | route remove | ipn:9.*
medic | triage new | --tag T1 --colour red --at 46.2,6.1 --name unknown
medic | triage add | T1 --note splinted
medic | triage show | T1
hq    | triage list
medic | rescue ready | --capacity 2
hq    | rescue teams
hq    | rescue plan | --at 46.3,6.2 --search-time 0.1
medic | rescue show
medic | rescue picked-up | T1
medic | rescue handed-over | T1
hq    | records hospital add | general https://hospital.invalid/fhir
hq    | records hospital list
medic | records ask | T1 12345678Z
medic | records show | T1
hq    | alert new | Leak --circle '46.2,6.1 1'
medic | alert show | {id}
medic | alert list
hq    | alert cancel | {id}
medic | sos ask | Trapped --at 46.2,6.1
hq    | sos show | {id}
hq    | sos volunteer
hq    | sos list
hq    | sos accept | {id}
medic | report send | {photo} --kind fire --at 46.2,6.1
hq    | report show | {id}
hq    | report list
hq    | report confirm | {id} --desk fire
medic | crash setup | --person Driver
hq    | crash standby | --station North --at 46.3,6.2
medic | crash send | --at 46.2,6.1 --countdown 0
hq    | crash list
hq    | crash acknowledge | {id}
hq    | team invite
hq    | team list
medic | peer remove | {hq}
hq    | team revoke | medic
"""
_KEYED_BY_DATA = ("attributes",)


def _paths(value, above=""):
    if isinstance(value, list):
        for each in value:
            yield from _paths(each, above)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield above + key
            if key not in _KEYED_BY_DATA:
                yield from _paths(inner, f"{above}{key}.")


def _rows(node, words):
    """Asks again until it has an answer, since what it is about may still be on its way."""

    def attempt():
        finished = in_process.dtn("--home", node.home, "--json", *words)
        return [json.loads(line) for line in finished.stdout.splitlines()]

    return wait_for(attempt, f"an answer to {words}")


def _of_commands(nodes, folder):
    Image.new("RGB", (8, 8)).save(photo := folder / "photo.jpg")
    known = {"hq": nodes["hq"].address, "folder": folder, "photo": photo}
    for line in INCIDENT.strip().splitlines():
        name, command, *rest = map(str.strip, line.split("|"))
        rows = _rows(nodes[name], [*command.split(), *(word.format(**known) for word in shlex.split("".join(rest)))])
        known["id"] = rows[-1].get("id", known.get("id"))
        yield from (f"dtn {command}: {path}" for path in _paths(rows))


def _of_methods(client):
    answers = {}

    def call(method, /, **params):
        answers[method] = client.call(method, **params)
        return answers[method]

    published = call("publish", attributes={"type": "note"}, payload="aGk=")["id"]
    call("publish_many", objects=[{"attributes": {}}])
    call("upload_finish", upload=call("upload_begin", attributes={})["upload"])
    call("import", bundle=call("export", id=published)["bundle"])
    call("subscribe", interests=[{"name": "none"}], name="app")
    for method in ("show", "read"):
        call(method, id=published)
    for method in ("list", "status", "subscriptions", "neighbors", "nodes", "peers", "routes", "transfers", "ttr"):
        call(method)
    for method in ("routing", "doctor", "store_check", "store_backup", "store_backup_read", "team_invite", "team_list"):
        call(method)
    return (f"api {method}: {path}" for method, answer in answers.items() for path in _paths(answer))


def gather(fleet):
    base, medic = fleet.team("hq --base", "medic")
    return {*_of_commands({"hq": base, "medic": medic}, fleet.folder), *_of_methods(base.client)}
