"""A short run of `benchmarks.chaos`."""

import pytest

from benchmarks.chaos import run

pytestmark = pytest.mark.sandboxed


def test_after_random_failures_all_pairs_talk_and_no_rule_is_stale():
    outcome = run(print, "grid:2x3", events=24, seed=3, controllers=3)
    assert outcome.faults == [], outcome.log
    assert outcome.duplicates == 0
    assert {"link_down", "link_silent", "switch_down", "controller_down"} <= outcome.seconds.keys()
