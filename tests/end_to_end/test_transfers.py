"""TCP and UDP traffic on Open vSwitch."""

import pytest

from emulation import emulate
from signalbox._run_tables import print_report
from tests.emulation.test_delays import scenario

pytestmark = pytest.mark.emulation


def test_traffic_gets_what_its_links_allow_and_a_full_link_harms_no_other(tmp_path, capsys):
    links = [{"source": "a", "target": x, "capacity_mbps": 2000, "delay_ms": 2} for x in "bcd"]
    (tmp_path / "noon.csv").write_text("source,target,rate_mbps\na,b,4000\na,c,1000\n")
    text = """
delays: true
scale: 0.01
traffic:
  - {demands: noon.csv, seconds: 3}
  - {source: a, target: d, size_mb: 400, at: 0.5}
  - {source: c, target: a, rate_mbps: 300, seconds: 2}
"""
    report = emulate(scenario(tmp_path, text, {"links": links}))
    print_report(report)
    too_much, modest, download, paced = report.traffic
    assert report.passed
    assert too_much.throughput_mbps == pytest.approx(2000, rel=0.1)
    assert too_much.loss_percent == pytest.approx(50, abs=5)
    assert modest.loss_percent < 1
    assert download.received_mb == 400
    assert 1.6 < download.completion_s < 2.5  # its data alone fill the link for 1.6 s
    assert paced.throughput_mbps == pytest.approx(300, rel=0.1)
    loads = {link.source + link.target: link.load_percent for link in report.links}
    assert (loads["ab"], loads["ac"]) == pytest.approx((100, 50), rel=0.1)
    assert report.timeline.network.links[0].capacity_mbps == 2000
    assert ["noon", "0", "2", "5000"] in [
        x.split()[:4] for x in capsys.readouterr().out.split("\n")
    ]


def test_a_rate_that_no_machine_carries_is_blamed_on_the_machine(tmp_path):
    links = [{"source": "a", "target": "b", "capacity_mbps": 400_000}]
    text = "scale: 1\ntraffic: [{source: a, target: b, protocol: udp, rate_mbps: 1e5, seconds: 1}]"
    report = emulate(scenario(tmp_path, text, {"links": links}))
    assert report.machine_limited
    assert "the machine was the limit" in report.notes[-1]
