"""Play a scenario on the simulated network."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from emulation import EmulationError, Report, Scenario
from emulation.shared import FRAME_BYTES, at_scale, make_record, measure, writable_log
from netmodel import InputError
from simulation._instruments import Instruments
from simulation._log import Log
from simulation._testbed import Testbed

_MOST_PACKETS = 5_000_000  # some minutes of work
_RATE_TEST_S = 4.5  # three seconds at one and a half times the rate
_FAILURES = ("link", "switch", "node", "attack")


def simulate(
    scenario: Scenario,
    *,
    log: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Report:
    """Play a scenario as `emulation.emulate` does, but in simulated time and without root.

    The controller's own logic drives simulated switches. Time passes on cables, on control
    channels and while a switch changes a rule, but not while the controller computes. `log` names
    a file for the controller's log. The report's `notes` name what the run leaves out.

    Raises `InputError` as `check_scenario` does, and `EmulationError` if the controller does what
    no network should suffer, such as closing a loop. Only one thread may simulate at a time.

    >>> from emulation import load_scenario
    >>> simulate(load_scenario("ring:3", changes={"duration_s": 0.1})).passed
    True
    """
    check_scenario(scenario)
    network, record = scenario.network, make_record(scenario, "simulation", {})
    progress(
        f"Simulating {network.name}: {len(network.nodes)} switches, {len(network.links)} links"
    )
    played = at_scale(scenario)
    opened = writable_log(Path(log)).open("a", encoding="utf-8") if log else nullcontext()
    with opened as file, Log(file).installed() as handler:
        try:
            bed = Testbed(played, handler)
            bed.start()
            instruments = Instruments(bed, played, record.seed)
            instruments.resolve_addresses()
            report = measure(progress, scenario, played, bed, instruments)
        except AssertionError as error:
            raise EmulationError(
                f"the simulated network caught a fault at {handler.speaker()[0]:.3f} s: {error}; "
                "please report this with the controller's log"
            ) from error
    return replace(report, record=record, notes=(*report.notes, *_left_out(scenario)))


def check_scenario(scenario: Scenario) -> None:
    """Raise `InputError` if the scenario asks for something that only the emulator can do."""
    for name in {x.congestion_control for x in scenario.traffic if x.protocol == "tcp"} - {"cubic"}:
        raise InputError(f'the simulated network has no congestion control "{name}", only cubic')
    packets = scenario.scale * sum(_bytes(scenario)) / FRAME_BYTES
    if math.isinf(packets):
        raise InputError(
            "nothing limits TCP between simulated hosts on one switch; give it a rate or a size"
        )
    if packets > _MOST_PACKETS:
        raise InputError(
            f"the traffic and the rates to measure make up to {packets:,.0f} packets, and at most "
            f"{_MOST_PACKETS:,} are simulated; give a lower `scale`, or fewer seconds"
        )


def _bytes(scenario: Scenario) -> Iterator[float]:
    """At most, of each transfer and of each planned rate that is measured."""
    room_mbps: dict[str, float] = defaultdict(float)
    for link in scenario.network.links:
        for node, mbps in zip((link.source, link.target), link.capacities_mbps, strict=True):
            room_mbps[node] += mbps
    for transfer in scenario.traffic:
        flow = transfer.flow
        greedy_mbps = math.inf if flow.source == flow.target else room_mbps[flow.source]
        seconds = min(transfer.seconds, scenario.duration_s or math.inf)
        yield min(transfer.size_bytes, (transfer.rate_mbps or greedy_mbps) * 1e6 / 8 * seconds)
    if scenario.plan and scenario.plan.rates and scenario.expect.rate_tolerance is not None:
        yield sum(scenario.plan.rates.rates_mbps) * 1e6 / 8 * _RATE_TEST_S


def _left_out(scenario: Scenario) -> Iterator[str]:
    yield "simulated time leaves out the controller's own computing"
    plan, cluster = scenario.plan, scenario.cluster
    is_hybrid = plan and plan.switches is not None and len(plan.switches) < len(plan.network.nodes)
    if is_hybrid and any(event.kind.startswith(_FAILURES) for event in scenario.events):
        yield "simulated legacy switches agree on a spanning tree at once, even round a silent link"
    if cluster and any(site.framework for site in cluster.sites.values()):
        yield "no simulated controller runs on Ryu or os-ken, so their frameworks were not tried"
    if any(transfer.protocol == "tcp" for transfer in scenario.traffic):
        yield "simulated TCP is a plain model of CUBIC, not Linux's own code"
    if scenario.planners:
        yield "each call of a planner takes 0.1 s of simulated time, however long it really takes"
