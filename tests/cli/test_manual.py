"""The manual's examples run, its pages are current, and the system's files are valid."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from cli import manual
from dtnd import config
from dtnd.api.server import METHODS
from tests.namespaces import need_namespaces
from tests.support import ROOT, dtn, failure, program, rows

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_at(daemon, *command):
    env = os.environ | {"DTN_HOME": str(daemon.home), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True, timeout=60).stdout


def test_the_apis_examples_run(fleet):
    program("socat")
    (node,) = fleet.open("hq --base")
    blocking, with_trio = (run_at(node, sys.executable, "-c", code) for code in examples("docs/api.md", "python"))
    assert (blocking, with_trio) == ("school 200 litres\n", "school\n")
    assert run_at(node, "sh", "-ec", examples("docs/api.md", "sh")[0]).count('"school"') == 2


def test_the_readmes_two_laptops_exchange_a_tag(fleet, network, tmp_path):
    lines = [line.split("$ ") for line in examples("README.md", "console")[0].splitlines() if "$ " in line]
    hosts, nodes, output = {name: network.host().plug() for name in dict(lines)}, {}, ""
    for laptop, command in lines:
        if command.startswith("dtnd"):
            _, _, name, *flags = command.partition(" &")[0].split()
            nodes[laptop] = hosts[laptop].daemon(fleet, name, *flags).start()
        else:
            output = run_at(nodes[laptop], "sh", "-ec", f"cd {tmp_path}; {command}")
    assert re.search(r"T17 +red +.*medic1", output)


def test_the_man_pages_are_current_and_valid():
    assert {name: (ROOT / "man" / name).read_text() for name in manual.pages()} == manual.pages(), "run `make man`"
    assert set(re.findall(r"^\.B (\w+)$", (ROOT / "man/dtnd.toml.5").read_text(), re.MULTILINE)) == set(config.SETTINGS)
    linted = subprocess.run(
        [program("mandoc"), "-T", "lint", "-W", "warning", *(ROOT / "man").iterdir()], capture_output=True
    )
    assert linted.stdout + linted.stderr == b""


def test_every_method_and_page_is_listed_and_every_link_leads_somewhere():
    assert [name for name in METHODS if f"`{name}`" not in (ROOT / "docs/api.md").read_text()] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^):#]+)[#)]", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("kind", ["--system", "--user"])
def test_the_unit_passes_systemds_check(tmp_path, kind):
    (written,) = rows(dtn("--json", "service", "install", kind, "--root", tmp_path))
    checked = subprocess.run([program("systemd-analyze"), "verify", "--man=no", written["unit"]], capture_output=True)
    assert (checked.returncode, b"dtnd.service" in checked.stderr) == (0, False), checked.stderr


def test_the_daemon_tells_systemd_that_it_is_ready_and_alive(fleet, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        fleet.add("n", env={"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "30000"}).launch()
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def test_dtn_finds_the_system_daemon_when_the_user_runs_none(fleet, tmp_path):
    need_namespaces()
    (node,) = fleet.open("system")
    script = 'mount -t tmpfs none /var/lib && mkdir /var/lib/dtnd && mount --bind "$0" /var/lib/dtnd && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", script, node.home, *node.command[:-2], "--json", "status"]
    env = os.environ | {"DTN_HOME": "", "XDG_DATA_HOME": str(tmp_path)}
    assert rows(subprocess.run(command, env=env, capture_output=True))[0]["name"] == "system"


def test_ping_top_metrics_and_completion(fleet):
    medic, base = fleet.open("medic", "hq --base")
    assert "no receipt from hq" in failure(medic.dtn("ping", "hq", "--timeout", "0.1"))
    medic.meet(base)
    assert rows(medic.dtn("--json", "ping", "base"))[0]["receipt_by"] == "hq"
    assert re.search(rb"hq +tcp", medic.dtn("top").stdout)
    assert {"dtnd_neighbors 1", "dtnd_published_total 2"} <= set(medic.dtn("metrics").stdout.decode().splitlines())
    assert b"_DTN_COMPLETE" in dtn("completion", "bash").stdout
    asking = {"_DTN_COMPLETE": "bash_complete", "COMP_WORDS": "dtn team re", "COMP_CWORD": "2"}
    assert dtn(env=os.environ | asking).stdout == b"plain,revoke\n"
