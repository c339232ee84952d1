"""Follow what each node sends to each other, smoothed so that noise moves no plan."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from controller_apps._core.headers import EVERYTHING
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import flows_by_nodes
from controller_apps._routing.ledger import FIRST_GUESS_MBPS, Flow
from netmodel import Match, Traffic

_ROUND_S = 1.0
_SMOOTHING_S = 3.0
_SENDING_MBPS = 0.005
_MEMORY_S = 600.0

Key = tuple[str, str, Match | None]


class TrafficWatch:
    """`flooding` has when each node last had a flood blocked."""

    def __init__(self) -> None:
        self.traffic: dict[Key, Traffic] = {}
        self.flooding: dict[str, float] = {}
        self.watched_s = 0.0
        self._sampled_at = -math.inf

    def advance(self, controller: Controller, now: float) -> None:
        if (seconds := now - self._sampled_at) < _ROUND_S:
            return
        self._sampled_at, weight = now, -math.expm1(-seconds / _SMOOTHING_S)
        seconds = min(seconds, 2 * _ROUND_S)  # we know nothing of the time that we did not watch
        self.watched_s += seconds
        flows: dict[Key, list[Flow]] = defaultdict(list)
        for ends, flow in flows_by_nodes(controller):
            if flow.selector.pair in controller.intents.blocked:
                self.flooding[ends[0]] = now
            elif flow.route:
                flows[(*ends, _planned_match(controller, flow))].append(flow)
        self.flooding = {node: at for node, at in self.flooding.items() if now < at + _MEMORY_S}
        for key in {**self.traffic, **flows}:
            old = self.traffic.get(key) or Traffic(key[0], key[1], 0.0, key[2], idle_s=math.inf)
            rates = [flow.rate_mbps for flow in flows[key]]
            mbps = old.mbps + weight * (sum(x for x in rates if x != FIRST_GUESS_MBPS) - old.mbps)
            idle_s = 0.0 if sum(rates) > _SENDING_MBPS else old.idle_s + seconds
            paths = Counter(tuple(x.route.switches) for x in flows[key] if x.route)
            named = {tuple(map(controller.intents.switch_node, x)): n for x, n in paths.items()}
            self.traffic[key] = replace(old, mbps=mbps, paths=named, idle_s=idle_s)
            if not rates and idle_s > _MEMORY_S:
                del self.traffic[key]


def _planned_match(controller: Controller, flow: Flow) -> Match | None:
    """That of the chain, or else of the rate, that takes a flow."""
    plan, selector, node = controller.intents.plan, flow.selector, controller.intents.node
    ends = node(selector.source), node(selector.target)
    for choices in (plan.chains, plan.rates) if plan and selector.headers else ():
        if ends in choices and (found := choices[ends].best(selector.headers or EVERYTHING)):
            return found.match
    return None
