"""The simulated cluster, with what tests do to a network and ask of it."""

from simulation._cluster import LEASE_S, SimulatedCluster
from tests.controller_apps.fake_network import FakeNetwork

__all__ = ["LEASE_S", "FakeCluster"]


class FakeCluster(FakeNetwork, SimulatedCluster):
    def __init__(self, wiring, names="ABC", **options):
        super().__init__(wiring, names=names, **options)
