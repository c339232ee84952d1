"""What a member writes must fit etcd's transactions, whatever their limits are."""

import pytest

from controller_apps._cluster import records as r
from controller_apps._core import messages as m
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import line
from tests.controller_apps.test_cluster import DOMAINS, PAIRS, three_domains


def lone():
    net = FakeCluster(line(2), "A")
    return net, net.processes["A"].member.lease.store


def host(size):
    return r.HostRecord(m.Port(9, 1), (bytes(size // 2),))


def test_large_records_and_messages_are_spread_over_batches():
    net, store = lone()
    heard = []
    net.processes["A"].member.lease._on_message = lambda _, message: heard.append(message.switch)
    for n in range(60):
        store.put(f"hosts/{n}", host(40_000))
        store.send("A", r.Counted(n, (((1, "é" * 20_000, None, None), 1),)))
    net.run(0.5)
    assert not net.declined
    assert all(f"hosts/{n}" in net.store for n in range(60))
    assert heard == list(range(60))


@pytest.mark.parametrize("limits", [{"max_operations": 4}, {"max_bytes": 1500}], ids=str)
def test_an_etcd_with_lower_limits_gets_smaller_batches(limits, caplog):
    net = three_domains(start=False)
    vars(net).update(limits)
    net.boot()
    packets = net.start_flows(*PAIRS, wait_s=2)
    assert net.masters() == DOMAINS
    assert all(net.hosts[b].heard.count(p) == 1 for (_, b), p in zip(PAIRS, packets, strict=True))
    assert 0 < len(net.declined) < 20
    assert "left out" not in caplog.text


def test_what_can_never_fit_is_left_out_and_the_rest_goes_on(caplog):
    net, store = lone()
    for name, size in (("before", 10), ("huge", 2_000_000), ("after", 10)):
        store.put(f"hosts/{name}", host(size))
    store.send("B", r.Counted(1, (((1, "x" * 2_000_000, None, None), 1),)))
    net.run(0.5)
    assert {"hosts/before", "hosts/huge", "hosts/after"} - net.store.keys() == {"hosts/huge"}
    assert len(net.declined) == 2
    assert caplog.text.count("left out") == 2
    assert "hosts/huge" in caplog.text
    assert not list(store.known("hosts/huge"))
    net.start_flows((1, 2))
    assert any(key.startswith("flows/") for key in net.store)
