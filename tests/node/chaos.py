"""Ten daemons under random kills, cuts and partitions, and then a healed network. Run it with a number of kills."""

import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from dtnd.testing import Fleet, wait_for
from routing import routers

SIZES = (0, 300, 1000, 20_000, 400_000)


class Chaos:
    def __init__(self, fleet, seed):
        self.random = random.Random(seed)
        self.base, *self.others = self.nodes = fleet.team("hq --base", *(f"n{number}" for number in range(9)))
        self.base.client.subscribe("n", name="app").close()
        self.accepted, self.handled, self.tally = {}, Counter(), Counter()

    def publish(self):
        payload = self.random.randbytes(self.random.choice(SIZES))
        options = {"priority": self.random.choice(["urgent", "normal", "bulk"]), "seal": self.random.random() < 0.5}
        self.accepted[self.random.choice(self.others).client.publish({"n": ""}, payload, to="base", **options).id] = (
            payload
        )

    def link(self):
        one, other = self.random.sample(self.nodes, 2)
        one.client.call("peer_add", address=other.address)

    def cut(self):
        node = self.random.choice(self.nodes)
        for peer in node.client.call("peers")["peers"][:2]:
            node.client.call("peer_remove", address=peer["address"])

    def partition(self):
        side = {node.address for node in self.random.sample(self.nodes, 5)}
        for node in self.nodes:
            for peer in node.client.call("peers")["peers"]:
                if (node.address in side) != (peer["address"] in side):
                    node.client.call("peer_remove", address=peer["address"])

    def set_ttr(self):
        self.random.choice(self.others).client.call("ttr", ttr=self.random.choice([None, 1, 100, 3000]))

    def kill(self):
        """Straight after a publish, so that transfers are under way."""
        victim = self.random.choice(self.nodes)
        self.publish()
        time.sleep(self.random.random() * 0.02)
        victim.kill()
        wait_for(lambda: restarted(victim), f"{victim.name} to restart")

    def read(self):
        with self.base.client.subscribe("n", name="app") as arrivals:
            for each in arrivals.backlog():
                assert self.base.client.read(each.id) == self.accepted[each.id]
                self.base.client.ack("app", each.id)
                self.handled[each.id] += 1

    def run(self, kills):
        """Each router has the whole fleet for an equal share of the kills."""
        names, steps = (
            routers.names(),
            [*[self.publish, self.link] * 3, self.cut, self.cut, self.partition, self.set_ttr, self.read],
        )
        for number in range(kills):
            for node in self.nodes:
                node.client.call("routing", routing=names[number * len(names) // kills])
            for step in (*self.random.choices(steps, k=6), self.kill):
                step()
                self.tally[step.__name__] += 1
        for node in self.others:
            node.client.call("peer_add", address=self.base.address)
        wait_for(
            lambda: all(it.state == "delivered" for node in self.others for it in node.client.objects() if it.own),
            "receipts",
            120,
        )
        self.read()
        assert self.handled == Counter(self.accepted.keys())
        assert Counter(each.id for each in self.base.client.objects()) == self.handled
        assert all(node.client.call("store_check")["ok"] and "Traceback" not in node.log for node in self.nodes)


def restarted(daemon):
    """Its port can be in use for a moment, as the near end of another daemon's connection."""
    with suppress(RuntimeError):
        return daemon.start()
    assert "address already in use" in daemon.log.splitlines()[-1], daemon.log
    return None


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder)) as daemons:
        chaos = Chaos(daemons, int(sys.argv[2]) if sys.argv[2:] else 1)
        chaos.run(int(sys.argv[1]))
        print(f"{len(chaos.accepted)} objects each reached the base once and intact, through {dict(chaos.tally)}")
