import json
from dataclasses import replace
from statistics import fmean

import pytest
from typer.testing import CliRunner

from netmodel import InputError, load_network
from signalbox._cli import app
from solvers.routing import simulate


def test_all_methods_meet_the_same_flows_and_a_seed_repeats_them():
    def run(seed):
        methods = ["shortest", "restricted-shortest"]
        samples = simulate(
            load_network("line:9"), methods=methods, rounds=3, standing=30, seed=seed
        )
        return [replace(sample, method="", compute_ms=0) for sample in samples]

    samples = run(1)  # on a line there is one path, so any difference lies in the flows
    assert [sample.step for sample in samples] == [1, 2, 3] * 2 + [*range(1, 11)] * 2
    assert samples[:3] == samples[3:6]
    assert samples[6:16] == samples[16:]
    assert all(sample.flows > 40 and sample.refused for sample in samples[6:])
    assert samples == run(1) != run(2)


def test_the_shares_of_failed_links_and_what_they_break():
    options = {"methods": ["shortest"], "experiments": ["failures"], "standing": 30, "arrivals": 10}
    none, one, every = simulate(load_network("ring:8"), failed_percents=[0, 12.5, 100], **options)
    assert (none.standing, none.broken, none.loss, sum(none.paths_by_hops)) == (30, 0, 0, 10)
    assert (one.step, one.loss, one.flows) == (12.5, 0, 10 + one.broken)
    assert 0 < one.broken < 30
    assert (every.broken, every.loss, every.paths_by_hops) == (30, 1, ())


def test_candidates_that_are_kept_lose_flows_after_a_failure():
    def loss(keep):
        [sample] = simulate(
            ring := load_network("ring:8"),
            methods=["restricted-shortest"],
            experiments=["failures"],
            failed_percents=[10],
            candidates=1,
            intact=ring if keep else None,
        )
        return sample.loss

    assert loss(False) == 0 < loss(True)


def test_the_command_takes_the_shares(run_simulate):
    output = run_simulate("--failed=0.5%, 10:30:10,2:3").stdout
    result = json.loads(output[output.index("{") :])  # an older click mixes the notes in
    assert [row["step"] for row in result["steps"]] == [0.5, 10, 20, 30, 2, 3]
    assert {"loss", "broken", "hop_quartiles"} <= result["summary"][0].keys()


@pytest.mark.parametrize(
    "text", ["", "x", "101", "-1", "5:1", "1:5:0", "1:2:3:4", "nan", "0:1:inf"]
)
def test_shares_that_make_no_sense(run_simulate, text):
    with pytest.raises(InputError, match="--failed should list shares"):
        run_simulate(f"--failed={text}")


@pytest.fixture
def run_simulate():
    usual = ["simulate", "ring:6", "--experiment=failures", "--method=shortest", "--json"]
    return lambda option: CliRunner().invoke(app, [*usual, option], catch_exceptions=False)


def test_departures_free_capacity():
    pair = load_network("line:2")
    pair = replace(pair, links=(replace(pair.links[0], capacity_mbps=3),))
    options = {"methods": ["balanced"], "experiments": ["arrivals"], "rounds": 3, "arrivals": 6}
    assert [s.refused for s in simulate(pair, departures=0, **options)] == [0, 6, 6]
    assert [s.refused for s in simulate(pair, departures=6, **options)] == [0, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["balanced", "nope"]}, 'no method "nope"'),
        ({"experiments": ["failure"]}, 'did you mean "failures"'),
        ({"endpoints": "edge*"}, "match fewer"),
        ({"rounds": 0}, "1 or more"),
    ],
)
def test_bad_arguments_stop_it_before_any_work(options, message):
    with pytest.raises(InputError, match=message):
        next(simulate(load_network("ring:4"), **options))


def test_the_published_update_times_on_as1239(data):
    """Table III of the paper: 2.06 s by shortest paths, and 1.18 s by the best of its methods."""
    network = load_network(data / "rocketfuel/1239")
    assert (len(network.nodes), len(network.links)) == (315, 972)
    network = replace(network, links=tuple(replace(x, capacity_mbps=12) for x in network.links))

    def update_s(method):
        samples = simulate(network, methods=[method], experiments=["arrivals"], runs=2)
        return fmean(sample.update_ms for sample in samples) / 1000

    assert update_s("shortest") == pytest.approx(2.06, rel=0.15)
    assert update_s("balanced") < update_s("minimax") < 1.47
    assert update_s("balanced") < 1.18
