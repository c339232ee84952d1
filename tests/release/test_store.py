"""Members of the release and of today share one etcd, so each must read what the other writes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from controller_apps._cluster import records
from controller_apps._core import messages as m
from netmodel import load_plan
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import LEASE_S, FakeCluster
from tests.controller_apps.fake_network import ring
from tests.release.fixtures import FILES, NAMES, recorded

SITES = ("s1", "s3")
# Runs on the release's code, and reads each key as its `Tenure` does.
READER = """
import json, sys, zlib
from controller_apps._logic.cluster import records as r
from netmodel._plan_file import parse_plan

def drain(name):
    assert len(list(map(int, name.split("/")))) <= 2

names = {"rules": r.read_place, "switches": int, "masters": int, "drains": drain}
names |= dict.fromkeys(("flows", "blocks", "kept"), r.read_pair)
for key, text in json.load(sys.stdin):
    kind, _, name = key.partition("/")
    try:
        names.get(kind, str)(name)
        record = r.decode(key, text)
        if kind == "plan":
            parse_plan(zlib.decompress(record.packed), key)
    except Exception as error:
        print(key, " ".join(str(error).split())[:400])
"""


def member_that_finds(*samples):
    net = FakeCluster(
        ring(4), ["s1"], start=False, plan=load_plan(FILES / "guarded.json"), switches=NAMES
    )
    folder, entries = Path(__file__).parents[1] / "controller_apps", []
    for name in samples:
        entries += (m.Entry(k, *v) for k, v in json.loads((folder / name).read_text()).items())
    member = net.processes["s1"].member
    member.step([m.Joined(b"", 1, tuple(entries))], 0)
    return Api(member)


def test_the_release_s_records_are_understood(caplog):
    api = member_that_finds("store-1.json", "orders-1.json")
    status = api("status")
    assert [status[key] for key in ("switches", "links", "hosts", "drains")] == [4, 4, 4, 2]
    assert api("flows/s3/s1")["path"] == ["s3", "s2", "s1"]
    assert api("plan")["sensors"]["sensors"] == ["s4"]
    assert "ignored" not in caplog.text


@pytest.mark.parametrize("kind", recorded("letters"))
def test_each_kind_of_the_release_s_mail_is_read(kind, caplog):
    """A frame to send comes behind it in the same mail, and shows that the member read on."""
    net = FakeCluster(ring(4), SITES, plan=load_plan(FILES / "guarded.json"), switches=NAMES)
    net.kill("s3")
    net.run(LEASE_S + 1)
    mail, emit = (json.loads(recorded("letters")[name])["letters"] for name in (kind, "emit"))
    frame = emit[0][1]["frame"] = emit[0][1]["frame"] + "ff"
    entry = m.Entry("mail/s2", json.dumps({"letters": mail + emit}), net.revision)
    net.processes["s1"].inbox.append(m.Stored((entry,)))
    net.run(0.5)
    assert bytes.fromhex(frame) in net.hosts[1].heard
    assert "ignored" not in caplog.text


class History(dict):
    """A store that remembers every text that it has held."""

    def __init__(self):
        self.texts = set()

    def __setitem__(self, key, value):
        super().__setitem__(key, value)
        if value[0] is not None:
            self.texts.add((key, value[0]))


def eventful_life(plan, failover):
    settings = {"idle_timeout_s": 3, "floods": {"limit_mbps": 1, "block_s": 2}}
    plan = load_plan(FILES / plan) if plan else None
    net = FakeCluster(
        ring(4), SITES, start=False, plan=plan, switches=NAMES, failover=failover, **settings
    )
    net.store = History()
    net.boot()
    api = Api(net.processes["s1"].member)
    net.start_flows((1, 2), (2, 1), (1, 3), (3, 2), (4, 2))
    api("POST flows", {"source": "s3", "target": "s4", "rate_mbps": 5, "failover": True})
    api("PUT drains/links/s2/s3")
    api("PUT drains/switches/s4")
    net.stream(1, 2, 2, interval_s=0.005, size=1400)
    net.run(2)
    net.cut(net.cable(1, 4))
    net.run(1)
    if plan:
        api("PUT plan", json.loads((FILES / "metered.json").read_text()))
    net.start_flows((1, 2), (2, 4))
    net.kill("s3")
    net.run(LEASE_S + 3)
    return net.store.texts


@pytest.mark.parametrize("plan", [None, "guarded.json", "metered.json"])
def test_the_release_reads_all_that_a_cluster_stores(release, plan):
    texts = sorted(eventful_life(plan, failover=False) | eventful_life(plan, failover=True))
    kinds = {key.partition("/")[0] for key, _ in texts}
    assert kinds >= {"members", "masters", "switches", "rules", "hosts", "kept", "drains", "mail"}
    assert_read_by(release, texts)


def assert_read_by(release, texts):
    done = subprocess.run(
        [sys.executable, "-c", READER],
        input=json.dumps(texts),
        cwd=release,
        env={**os.environ, "PYTHONPATH": str(release)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert not done.stdout, done.stdout[:2000]


def test_a_plan_with_datapath_ids_ports_and_hosts_is_stored_so_that_both_read_it(release):
    net = FakeCluster(ring(4), SITES, plan=load_plan(FILES / "guarded.json"), switches=NAMES)
    net.start_flows((1, 2))
    api = Api(net.processes["s1"].member)
    plan = {**api("plan"), "network": api("network")}
    plan["network"]["links"][0]["reverse_mbps"] = 5
    assert all(key in json.dumps(plan) for key in ("dpid", "source_port", "hosts"))
    older = m.Entry("members/s2", json.dumps({"ranks": {}}), net.revision)
    net.processes["s1"].inbox.append(m.Stored((older,)))
    net.run(0.1)
    api("PUT plan", plan)
    net.run(0.5)
    assert_read_by(release, [("plan", net.store["plan"][0])])
    assert Api(net.processes["s3"].member)("plan") == api("plan")
    assert net.logic("s3").intents.plan.plan.network.hosts


def test_what_a_later_release_adds_is_skipped():
    known = {"kind": "ask", "switch": 1, "novel": True}
    text = json.dumps({"letters": [["A", {"kind": "novel"}], ["A", known]], "novel": 1})
    assert records.decode("mail/B", text).messages_for("A") == [records.AskCounters(1)]
    assert records.decode("novel/B", "{}") is None
