"""A short run of `benchmarks.chaos --simulated`."""

from collections import Counter

import pytest

from tests.controller_apps.chaos import Episode


def test_every_connected_pair_is_served_and_no_rule_is_left():
    played = Counter()
    for seed in (5, 11, 28, 31, 36):
        episode = Episode(seed)
        episode.play(50)
        played += episode.played
    wanted = {"congestion", "bridge_cable_down", "bond_leg_down", "new_plan", "controller_restart"}
    assert wanted <= played.keys()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(10, id="a gateway dies with a flow that ends at it"),
        pytest.param(257, id="the last frames over a dead link move no host"),
        pytest.param(272, id="a switch dies while a flow sheds its labels"),
        pytest.param(369, id="a link that was taken for two host ports is found"),
        pytest.param(509, id="a bond loses its main switch in a cluster"),
        pytest.param(675, id="a gateway dies with a flow that it drops"),
        pytest.param(813, id="a host seems to move to a link whose far switch came late"),
    ],
)
def test_a_hard_case(seed):
    Episode(seed).play(100)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(8, id="a switch is replaced while its links are silent"),
        pytest.param(195, id="a master goes with a branch on its way"),
        pytest.param(249, id="an entry that was found beside branches falls idle"),
    ],
)
def test_a_hard_case_with_shared_forwarding(seed):
    Episode(seed, "shared").play(100)
