import re

import pytest

from netmodel import (
    Chain,
    Function,
    InputError,
    Services,
    load_flow_weights,
    load_flows,
    load_network,
    load_services,
)

RING = load_network("ring:4")
FILE = """\
functions:
  firewall: [S1, s2]
  zip: {at: s3, compression: 0.5, delay_ms: 250 us}
domains: {NO: [s1, s2], SE: [s3]}
slices: [[s1, s2]]
chains:
  - {source: s1, target: s4, functions: [firewall, zip], rate_mbps: 2 Gbps}
"""


def test_a_chains_file(write):
    assert load_services(write("c.yaml", FILE), RING) == Services(
        (Function("firewall", ("s1", "s2")), Function("zip", ("s3",), 0.5, 0.25)),
        (Chain("s1", "s4", ("firewall", "zip"), 2000),),
        {"NO": ("s1", "s2"), "SE": ("s3",)},
        (("s1", "s2"),),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[firewall,", "[firewal,", 'line 7: chains[0]: no function "firewal"; did you mean'),
        ("at: s3", "at: s33", 'line 3: functions.zip: no node "s33"'),
        ("0.5", "0", "functions.zip.compression: should be greater than 0"),
        ("[[s1, s2]]", "[[s1, s3]]", "line 5: slices[0]: should be the two ends of a link"),
        ("SE: [s3]", "SE: [s2]", '"s2" is in two domains'),
        ("rate_mbps", "rate_mpbs", 'did you mean "rate_mbps"'),
    ],
)
def test_a_bad_chains_file(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_services(write("c.yaml", FILE.replace(old, new)), RING)


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("source,target,weight\ns1,s2,2\ns2,s3,", (2, 1)),
        ("Weight;From;To;Rate\n0,5;s1;s2;7\n3;s2;s3;7", (0.5, 3)),
        ("s1,s2,5\ns2,s3,5", None),
    ],
)
def test_the_weights_of_flows(write, content, weights):
    assert load_flow_weights(write("f.csv", content), RING) == weights
    assert len(load_flows("f.csv", RING)) == 2
