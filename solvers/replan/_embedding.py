"""Find which chains still work, what they load, and new ways for the others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from netmodel import Chain, Change, EmbeddedChain, Embedding, Function, Part, Services, Survey
from netmodel.shared import some
from solvers._forwarding import Channel, Forwarding
from solvers._ledger import Ledger, chain_bookings, chain_for, in_use_bookings
from solvers._watch import Watch
from solvers.chains import plan_chains
from solvers.plan import add_section
from solvers.replan._ground import Ground, counted

# Measured traffic on a link that is full stays just under its capacity.
FULL = 0.95
_SLACK = 1e-6

# A channel of the whole network, or the instance of a function.
Resource = Channel | Part
Loads = dict[Resource, float]
Chains = dict[int, EmbeddedChain]


def as_asked(chain: EmbeddedChain) -> Chain:
    names = tuple(step.name for step in chain.functions)
    limits = chain.rate_mbps, chain.max_latency_ms
    return Chain(chain.source, chain.target, names, *limits, chain.name, chain.match)


class Work:
    """Chains go by their position in the services. `planned` are those that the plan has too."""

    def __init__(
        self,
        survey: Survey,
        services: Services,
        function_mbps: float | Mapping[str, float] | None,
        watch: Watch,
        options: Mapping[str, Any],
    ) -> None:
        self._survey, self._watch, self._ground = survey, watch, Ground(survey)
        self._old = old = survey.plan.chains
        self._options = {"alpha": old.alpha, **options} if old else options
        self._asked = [
            replace(x, name=x.name or f"chain {n + 1}", match=x.match or None)
            for n, x in enumerate(services.chains)
        ]
        functions = (
            replace(x, at=tuple(dict.fromkeys((*x.at, *survey.functions.get(x.name, ())))))
            for x in services.functions
        )
        self._services = replace(services, functions=tuple(functions))
        self._limits = function_mbps
        known = {as_asked(chain): chain for chain in (old.chains if old else ())}
        self.planned = {n: known[x] for n, x in enumerate(self._asked) if x in known}
        self._alike: dict[object, list[int]] = defaultdict(list)
        for n, x in enumerate(self._asked):
            self._alike[x.source, x.target, x.match].append(n)
        self._solved: list[Embedding] = []
        self._refused: Chains = {}
        self._mbps = self._measured()
        self._background = self._other_traffic()

    def working(self) -> Chains:
        """Those whose planned way works, and has room for what they have booked."""
        found: Chains = {}
        booked: Loads = defaultdict(float, self._in_use())
        for group in self._alike.values():
            chains = {n: x for n in group if (x := self.planned.get(n)) and self._works(x)}
            loads = self._loads(chains, measured=False)
            links = (x for x in loads if isinstance(x, Channel))
            if all(booked[x] + loads[x] <= self._capacity(x) * (1 + _SLACK) for x in links):
                found |= chains
                booked.update({x: booked[x] + mbps for x, mbps in loads.items()})
        return found

    def mend(self, working: Chains) -> Chains:
        """Embed the others. Only if that leaves some out may the working ones move."""
        lacking = [x for x in self._alike.values() if not set(x) <= working.keys()]
        found = self._embed(lacking, working, measured=False)
        parts = self._ground.are_joined
        left = (self._asked[n] for group in lacking for n in group if n not in found)
        if working and any(parts(x.source, x.target) for x in left):
            afresh = self._embed(list(self._alike.values()), {}, measured=False)
            if len(afresh) > len(found) and working.keys() <= afresh.keys():
                return afresh
        return found

    def ease(self, chains: Chains) -> Chains:
        """Move chains off what is overloaded, the heaviest first, until nothing is."""
        for group in sorted(self._alike.values(), key=lambda x: -self._mbps[x[0]]):
            loads, own = self._loads(chains), {n: chains[n] for n in group if n in chains}
            if any(self._share(x, loads) > FULL for x in self._loads(own)):
                others = {n: chain for n, chain in chains.items() if n not in own}
                moved = self._embed([list(own)], others, measured=True)
                chains = moved if len(moved) == len(chains) else chains
        return chains

    def peak(self, chains: Chains) -> tuple[float, Resource]:
        """The utilisation of the busiest link or instance that a chain uses, as measured."""
        loads = self._loads(chains)
        busiest = max(loads, key=lambda x: self._share(x, loads), default=Channel("", ""))
        return self._share(busiest, loads) if loads else 0.0, busiest

    def change(
        self,
        chains: Chains,
        reason: str,
        score: str,
        before: float,
        after: float,
        *,
        urgent: bool = False,
    ) -> Change:
        found = self._refused | {n: x for n, x in self.planned.items() if x.path} | chains
        found = self.planned | found
        moved = [x.name for n, x in sorted(chains.items()) if x != self.planned.get(n)]
        summary = f"{counted(len(moved), 'new path')}: {some(moved)}" if moved else "the same paths"
        section = self._section([found[n] for n in range(len(self._asked))])
        plan = add_section(self._survey.plan, "chains", section)
        return Change(plan, reason, summary, score, before, after, urgent)

    def _works(self, chain: EmbeddedChain) -> bool:
        ground = self._ground
        if (lanes := ground.inner_lanes(chain.path, chain.lanes)) is None:
            return False
        if not all(self._is_up(step.name, step.node or "") for step in chain.functions):
            return False
        channels = self._inner_channels(chain, lanes)
        waits = {function.name: function.delay_ms for function in self._services.functions}
        ms = sum(ground.forwarding.link(x).delay_ms or 0.0 for x in channels)
        ms += sum(waits[step.name] for step in chain.functions)
        return chain.max_latency_ms is None or ms <= chain.max_latency_ms + _SLACK

    def _is_up(self, name: str, node: str) -> bool:
        survey = self._survey
        exists = not survey.functions or node in survey.functions.get(name, ())
        is_dead = node in self._ground.dead or not survey.works(Part("function", (name, node)))
        return exists and not is_dead

    def _inner_channels(self, chain: EmbeddedChain, lanes: Sequence[int]) -> list[Channel]:
        hops = list(pairwise(chain.path or ()))
        return [Channel(*x, lane) for x, lane in zip(hops, lanes or [0] * len(hops), strict=True)]

    def _embed(self, groups: Sequence[Sequence[int]], fixed: Chains, *, measured: bool) -> Chains:
        """Beside the `fixed` ones. The planner knows no limit for a function, so then in turn."""
        numbers = {n for group in groups for n in group}
        found = {n: chain for n, chain in fixed.items() if n not in numbers}
        batches = groups if self._limits is not None else [sorted(numbers)] * bool(numbers)
        for done, batch in enumerate(batches):
            loads = self._loads(found, measured=measured)
            beside = self._background if measured else self._in_use()
            links = {x for x in (*loads, *beside) if isinstance(x, Channel)}
            ground = Ground(self._survey, {x: loads.get(x, 0) + beside.get(x, 0) for x in links})
            rates = [self._mbps[n] if measured else self._asked[n].rate_mbps for n in batch]
            asked = (
                replace(self._asked[n], rate_mbps=x) for n, x in zip(batch, rates, strict=True)
            )
            pairs = {frozenset(x[:2]) for x in ground.forwarding.working}
            slices = self._services.slices
            services = replace(
                self._services,
                functions=tuple(self._with_room(loads, sum(rates))),
                chains=tuple(asked),
                slices=slices and tuple(x for x in slices if frozenset(x) in pairs),
            )
            limit_s = self._watch.seconds_left / (len(batches) - done + 1)
            solved = plan_chains(
                ground.network, services, time_limit_s=limit_s, plan=ground.plan, **self._options
            )
            self._solved.append(solved)
            for n, chain in zip(batch, solved.chains, strict=True):
                lanes = ground.outer_lanes(chain.path, chain.lanes)
                chain = replace(chain, rate_mbps=self._asked[n].rate_mbps, lanes=lanes)
                (found if chain.path else self._refused)[n] = chain
        if measured:  # a way that was full of measured traffic is no refusal
            self._refused = {n: x for n, x in self._refused.items() if n not in numbers}
        return found

    def _with_room(self, loads: Loads, mbps: float) -> Iterator[Function]:
        """A chain would rather overload an instance than be dropped."""
        for function in self._services.functions:
            up = [x for x in function.at if self._is_up(function.name, x)]
            parts = {x: Part("function", (function.name, x)) for x in up}
            roomy = [x for x, at in parts.items() if loads.get(at, 0) + mbps <= self._capacity(at)]
            yield replace(function, at=tuple(roomy or up))

    def _loads(self, chains: Chains, *, measured: bool = True) -> Loads:
        loads: Loads = defaultdict(float)
        compression = {x.name: x.compression for x in self._services.functions}
        for n, chain in chains.items():
            mbps, steps = self._mbps[n] if measured else chain.rate_mbps, list(chain.functions)
            lanes = self._ground.inner_lanes(chain.path, chain.lanes) or ()
            for hop, channel in enumerate((*self._inner_channels(chain, lanes), None)):
                while steps and steps[0].position == hop:
                    step = steps.pop(0)
                    loads[Part("function", (step.name, step.node or ""))] += mbps
                    mbps *= compression[step.name]
                if channel:
                    loads[self._ground.outer(channel)] += mbps
        return dict(loads)

    def _share(self, resource: Resource, loads: Loads) -> float:
        return (loads[resource] + self._background.get(resource, 0.0)) / self._capacity(resource)

    def _capacity(self, resource: Resource) -> float:
        if isinstance(resource, Channel):
            return self._ground.capacity_mbps(resource)
        limits = self._limits
        return (limits.get(resource.names[0]) if isinstance(limits, Mapping) else limits) or 1e18

    def _measured(self) -> list[float]:
        """What each chain sends, or has booked if that is more."""
        sent = {(x.source, x.target, x.match): x.mbps for x in self._survey.traffic}
        rates = [x.rate_mbps for x in self._asked]
        for key, group in self._alike.items():
            excess_mbps = sent.get(key, 0.0) - sum(rates[n] for n in group)  # type: ignore[call-overload]
            rates[group[0]] += max(0.0, excess_mbps)
        return rates

    def _in_use(self) -> Loads:
        lanes = self._ground.forwarding.lanes
        given = (x for x in in_use_bookings(self._old.in_use if self._old else ()))
        ledger = Ledger(self._ground.forwarding).book_all(x for x in given if x.path in lanes)
        return {self._ground.outer(x): mbps for x, mbps in ledger.booked_mbps.items()}

    def _other_traffic(self) -> Loads:
        """Without the plan's rates, which take only what the chains leave."""
        plan, lanes = self._survey.plan, self._ground.forwarding.lanes
        shared = {(x[0], x[-1]) for x in (plan.rates.paths if plan.rates else ()) if x}
        loads: Loads = defaultdict(float)
        for x in self._survey.traffic:
            if (x.source, x.target) in shared or chain_for(plan, x.source, x.target, x.match):
                continue
            for path, flows in x.paths.items():
                for parallel in filter(None, map(lanes.get, pairwise(path))):
                    mbps = x.mbps * flows / sum(x.paths.values()) / len(parallel)
                    for channel in map(self._ground.outer, parallel):
                        loads[channel] += mbps
        in_use = self._in_use()
        return {x: max(loads.get(x, 0.0), in_use.get(x, 0.0)) for x in (*loads, *in_use)}

    def _section(self, chains: Sequence[EmbeddedChain]) -> Embedding:
        """Scored on the whole network. No bound is known for a plan that was made in parts."""
        solved = [*filter(None, [self._old]), *self._solved]
        base = replace(
            solved[0],
            chains=tuple(chains),
            functions=self._services.functions,
            domains=dict(self._services.domains),
        )
        whole = Forwarding(plan := replace(self._survey.plan, chains=base))
        booked = Ledger(whole).book_all(chain_bookings(plan)).booked_mbps
        shares = {x: mbps / whole.capacity_mbps(x) for x, mbps in booked.items()}
        crossed = {x[:2] for x in booked}
        slices = tuple(dict.fromkeys(x for part in solved for x in part.slices if x in crossed))
        utilization = max(shares.values(), default=0.0)
        slice_share = min(1.0, len(slices) / max(1, base.slice_count))
        return replace(
            base,
            status="feasible",
            objective=base.alpha * utilization + (1 - base.alpha) * slice_share,
            bound=0.0,
            seconds=round(self._watch.seconds, 3),
            notes=(),
            utilization=utilization,
            slice_share=slice_share,
            slices=slices,
            busiest_link=max(shares, key=shares.__getitem__)[:2] if shares else None,
            curve=(),
        )
