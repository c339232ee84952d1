from dataclasses import replace

import pytest

from emulation import load_scenario
from emulation._report import judge
from emulation._scenario import Expectations, FlowSpec
from emulation._timeline import Happening
from emulation._trace import Trace

SCENARIO = replace(load_scenario("ring:4"), flows=(FlowSpec("s1", "s2"),), probe_ms=10)
CUT = Happening(0.195, 0, "link_down", ("s1", "s2"), frozenset())


def trace(lost=(), late=None, sent=None):
    """100 probes, 10 ms apart, that take 1 ms. `late` maps a probe to another time of arrival."""
    made = Trace(0.01)
    made.sent.extend(sent or [number / 100 for number in range(100)])
    arrivals = {n: at + 0.001 for n, at in enumerate(made.sent) if n not in lost} | (late or {})
    for number in sorted(arrivals, key=arrivals.get):
        made.record(number, arrivals[number])
    return made


def verdict(made, happenings=(CUT,), connected=True, **expect):
    return judge(
        replace(SCENARIO, expect=Expectations(**expect)), [made], happenings, [connected], 0.1
    )


@pytest.mark.parametrize(
    ("made", "outage_ms", "status"),
    [
        (trace(), 0, "ok"),
        (trace(lost=[20]), 10, "recovered"),
        (trace(lost=[*range(20, 25), *range(50, 58)]), 80, "recovered"),
        (trace(late=dict.fromkeys(range(20, 30), 0.3)), 99, "recovered"),
        (trace(late=dict.fromkeys(range(2, 12), 0.12)), 0, "ok"),
        (trace(lost=[2]), 10, "recovered"),
        (trace(late={20: 0.215}), 0, "ok"),
        (trace(sent=[n / 100 + (n > 50) for n in range(100)]), 0, "ok"),
        (trace(lost=range(20, 100)), 800, "down"),
        (trace(lost=range(100)), 1000, "down"),
    ],
    ids=[
        "clean",
        "one",
        "two gaps",
        "held",
        "held in set-up",
        "lost in set-up",
        "overtaken",
        "late sender",
        "dies",
        "never",
    ],
)
def test_outage(made, outage_ms, status):
    report = verdict(made)
    assert (report.flows[0].outage_ms, report.flows[0].status) == (outage_ms, status)
    assert report.passed == (status != "down")


def test_each_gap_goes_to_the_event_before_it():
    made = trace(lost=[5, *range(19, 25), *range(50, 58)])
    report = verdict(made, [CUT, CUT._replace(time=0.5), CUT._replace(time=0.9)])
    assert [event.outages_ms for event in report.events] == [(60,), (80,), ()]


def test_expectations():
    made = trace(lost=range(20, 25))
    assert verdict(made, max_outage_ms=50, max_lost=5).passed
    assert verdict(made, max_outage_ms=49, max_lost=4).failures == (
        "s1 > s2 was out for 50 ms; max_outage_ms is 49",
        "s1 > s2 lost 5 probes; max_lost is 4",
    )


def test_a_duplicate_fails():
    made = trace()
    made.record(3, 1.0)
    assert verdict(made).failures == ("s1 > s2 received 1 probes twice",)


def test_a_flow_is_excused_for_its_own_switch_but_a_partition_counts_against_a_limit():
    made = trace(lost=range(20, 100))
    death = CUT._replace(kind="switch_down", stranded=frozenset({"s2"}))
    report = verdict(made, [death], connected=False, max_outage_ms=1, max_lost=0)
    assert (report.passed, report.flows[0].status) == (True, "end down")
    assert verdict(made, connected=False).flows[0].status == "cut off"
    assert verdict(made, connected=False).passed
    assert not verdict(made, connected=False, max_outage_ms=500).passed
