"""A short run of `benchmarks.chaos --simulated`."""

from collections import Counter

from tests.controller_apps.chaos import Episode


def test_every_connected_pair_is_served_and_no_rule_is_left():
    played = Counter()
    for seed in (5, 11, 28, 31, 36):
        episode = Episode(seed)
        episode.play(50)
        played += episode.played
    wanted = {"congestion", "bridge_cable_down", "bond_leg_down", "new_plan", "controller_restart"}
    assert wanted <= played.keys()


def test_a_gateway_dies_with_a_flow_that_ends_at_it():
    Episode(10).play(100)
