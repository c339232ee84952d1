from dataclasses import replace
from statistics import fmean

import pytest

from netmodel import InputError, load_network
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
