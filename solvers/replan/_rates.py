"""Share the links again when demands come and go, or capacity is lost or won."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from netmodel import Allocation, Change, Flow, Match, Plan, Survey
from netmodel.shared import some
from solvers._ledger import Ledger, chain_bookings, chain_for, rate_bookings
from solvers._watch import Infeasible, Watch
from solvers.plan import add_section
from solvers.rates import plan_rates
from solvers.rates._problem import USUAL_ALPHA
from solvers.replan._chains import as_running
from solvers.replan._ground import (
    LEAST_GAIN,
    TIME_LIMIT_S,
    Ground,
    Lanes,
    counted,
    failures,
    gains,
)

# A meter hides how much more a flow would send, so its demand is taken to be this much greater.
_HEADROOM = 1.25


class _Share(NamedTuple):
    """A flow that may get a share, and what the plan in force gives it."""

    flow: Flow
    weight: float = 1.0
    path: tuple[str, ...] | None = None
    lanes: Lanes = ()
    mbps: float = 0.0

    @property
    def key(self) -> tuple[str, str, Match | None]:
        return self.flow.source, self.flow.target, self.flow.match or None

    def __str__(self) -> str:
        return f"{self.flow.source} > {self.flow.target}"


def replan_rates(
    survey: Survey,
    *,
    flows: Iterable[Flow] | None = None,
    weights: Sequence[float] | None = None,
    least_mbps: float = 0.5,
    idle_s: float = 30.0,
    up_to_demand: bool = False,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """Share among `flows`, or else among the plan's and the pairs of nodes that send `least_mbps`.

    A flow that has been idle for `idle_s` gives up its share. Paths that work stay, unless others
    gain enough. The score is the rate that, if every flow had it, would give the same utility.

    >>> from netmodel import Flow, Part, Plan, Survey, load_network
    >>> from solvers.rates import plan_rates
    >>> ring = load_network("ring:3")
    >>> plan = Plan(ring, rates=plan_rates(ring, [Flow("s1", "s2"), Flow("s1", "s3")]))
    >>> change = replan_rates(Survey(plan, failed=frozenset({Part("link", ("s1", "s2"))})))
    >>> change.reason, [round(mbps) for mbps in change.plan.rates.rates_mbps]
    ('link s1 - s2 is down', [500, 500])
    """
    watch, ground, old = Watch(time_limit_s), Ground(survey), survey.plan.rates
    options = {"alpha": old.alpha or USUAL_ALPHA, **options} if old else options
    planned = list(_planned(old))
    shares = (
        _found(survey, planned, least_mbps) if flows is None else _listed(planned, flows, weights)
    )
    plan = replace(ground.plan, chains=as_running(survey, ground, watch.seconds_left / 4))
    active = [n for n, x in enumerate(shares) if _is_active(survey, ground, x, idle_s)]
    if not active:  # so nothing is held to its old share
        return None
    asked = [_with_demand(survey, shares[n], least_mbps, up_to_demand) for n in active]
    solve = partial(
        plan_rates,
        ground.network,
        asked,
        weights=[shares[n].weight for n in active],
        up_to_demand=up_to_demand,
        plan=plan,
        **options,
    )
    keep = {
        position: (shares[n].path or (), lanes)
        for position, n in enumerate(active)
        if (lanes := ground.inner_lanes(shares[n].path, shares[n].lanes)) is not None
    }
    score = partial(
        _even_mbps, [shares[n].weight for n in active], options.get("alpha", USUAL_ALPHA)
    )
    try:
        new = solve(time_limit_s=watch.seconds_left * 0.7)
    except Infeasible:
        return None
    try:
        calm = solve(keep=keep, time_limit_s=watch.seconds_left) if keep else new
    except Infeasible:
        calm = new
    is_as_good = not gains(score(new.rates_mbps), score(calm.rates_mbps), least_gain)
    if is_as_good and calm.paths.count(None) <= new.paths.count(None):
        new = calm
    held = [shares[n].mbps * (position in keep) for position, n in enumerate(active)]
    is_overbooked = _overbooks(ground, plan, new, keep, held)
    if up_to_demand:
        held = [min(mbps, flow.rate_mbps) for mbps, flow in zip(held, asked, strict=True)]
    before, after = score(held), score(new.rates_mbps)
    served = {n for n, path in zip(active, new.paths, strict=True) if path}
    come = [str(shares[n]) for n in sorted(served) if not shares[n].path]
    lost = [n for n, x in enumerate(shares) if x.path and ground.inner_lanes(*x[2:4]) is None]
    stays = {shares[n].key for n in served}
    gone = [str(x) for x in planned if x.path and x.key not in stays]
    if old is None:
        reason = "no flow has a share"
    elif lost or is_overbooked:
        fallback = "a link has less room than planned" if is_overbooked else "a path no longer fits"
        reason = failures(survey, "switch", "link") or fallback
    elif come or gone:
        news = (f"{verb} {some(x)}" for verb, x in (("new:", come), ("gone:", gone)) if x)
        reason = f"the demands have changed ({'; '.join(news)})"
    elif gains(after, before, least_gain):
        reason = "the links have room for greater shares"
    elif "rates" in survey.plan.stale:
        reason = "what the rates were planned on has changed"
    else:
        return None
    paths = dict(zip(active, new.paths, strict=True))
    moved = sum(shares[n].path not in (None, paths[n]) for n in served)
    return Change(
        add_section(survey.plan, "rates", _section(ground, shares, active, new)),
        reason,
        f"shares for {counted(len(served), 'flow')}" + f", {moved} on another path" * bool(moved),
        "even rate in Mbit/s",
        before,
        after,
        urgent=old is None or bool(lost) or is_overbooked,
    )


def _planned(rates: Allocation | None) -> Iterator[_Share]:
    if rates is None:
        return
    for n, (path, match) in enumerate(zip(rates.paths, rates.flow_matches, strict=True)):
        if ends := rates.ends[n] if rates.ends else path and (path[0], path[-1]):
            lanes = rates.lanes[n] if rates.lanes else ()
            flow = Flow(ends[0], ends[1], match=match)
            yield _Share(flow, rates.weights[n], path, lanes, rates.rates_mbps[n])


def _listed(
    planned: Sequence[_Share], flows: Iterable[Flow], weights: Sequence[float] | None
) -> list[_Share]:
    left, shares = list(planned), []
    for n, flow in enumerate(flows):
        share = _Share(flow, weights[n] if weights else 1.0)
        if same := next((x for x in left if x.key == share.key), None):
            left.remove(same)
            share = same._replace(flow=flow, weight=share.weight)
        shares.append(share)
    return shares


def _found(survey: Survey, planned: Sequence[_Share], least_mbps: float) -> list[_Share]:
    """A chain has a booking, so its traffic gets no share unless the plan gives it one."""
    known = {share.key for share in planned}
    return [
        *planned,
        *(
            _Share(Flow(x.source, x.target))
            for x in survey.traffic
            if x.mbps >= least_mbps and (x.source, x.target, x.match) not in known
            if not (x.match or chain_for(survey.plan, x.source, x.target, None))
        ),
    ]


def _is_active(survey: Survey, ground: Ground, share: _Share, idle_s: float) -> bool:
    """By its pair of nodes: while a flow has no share, its match sets no packets apart."""
    idle = survey.idle_s.get(share.key[:2])
    if idle is None:
        idle = survey.watched_s if share.path or not survey.plan.rates else math.inf
    return idle < idle_s and ground.are_joined(*share.key[:2])


def _with_demand(survey: Survey, share: _Share, least_mbps: float, up_to_demand: bool) -> Flow:
    if not up_to_demand:
        return share.flow
    sent = sum(x.mbps for x in survey.traffic if (x.source, x.target, x.match) == share.key)
    return replace(share.flow, rate_mbps=max(least_mbps, sent * _HEADROOM))


def _overbooks(
    ground: Ground,
    plan: Plan,
    flows: Allocation,
    ways: Mapping[int, tuple[tuple[str, ...], Lanes]],
    rates_mbps: Sequence[float],
) -> bool:
    """Whether `flows` would overbook a link on these ways and at these rates."""
    paths, lanes = zip(*(ways.get(n, (None, ())) for n in range(len(rates_mbps))), strict=True)
    plan = replace(
        plan, rates=replace(flows, paths=paths, lanes=lanes, rates_mbps=tuple(rates_mbps))
    )
    ledger = Ledger(ground.forwarding).book_all(chain_bookings(plan))
    return bool(ledger.book_all(booking for booking, _ in rate_bookings(plan)).overbooked())


def _even_mbps(weights: Sequence[float], alpha: float, rates: Sequence[float]) -> float:
    pairs = [(weight / sum(weights), mbps) for weight, mbps in zip(weights, rates, strict=True)]
    if alpha >= 1 and not all(rates):
        return 0.0
    if alpha == 1:
        return math.exp(sum(share * math.log(mbps) for share, mbps in pairs))
    return float(sum(share * mbps ** (1 - alpha) for share, mbps in pairs) ** (1 / (1 - alpha)))


def _section(
    ground: Ground, shares: Sequence[_Share], active: Sequence[int], new: Allocation
) -> Allocation:
    """Flows without a share stay listed, so that they return with their weights and matches."""
    inner = new.lanes or ((),) * len(active)
    found = dict(zip(active, zip(new.paths, inner, new.rates_mbps, strict=True), strict=True))
    ways = [found.get(n, (None, (), 0.0)) for n in range(len(shares))]
    lanes = tuple(ground.outer_lanes(path, lanes) for path, lanes, _ in ways)
    matches = tuple(share.key[2] for share in shares)
    paths = tuple(path for path, *_ in ways)
    return replace(
        new,
        status="feasible",
        notes=(),
        paths=paths,
        rates_mbps=tuple(mbps for *_, mbps in ways),
        weights=tuple(share.weight for share in shares),
        matches=matches if any(matches) else (),
        lanes=lanes if any(lanes) else (),
        ends=tuple(share.key[:2] for share in shares) if None in paths else (),
    )
