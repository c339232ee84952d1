"""Embed chains again whose links or functions have failed or are overloaded."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netmodel import Change, Embedding, Part, Services, Survey
from solvers._watch import Watch
from solvers.replan._embedding import FULL, Work, as_asked
from solvers.replan._ground import LEAST_GAIN, TIME_LIMIT_S, Ground, failures, gains


def replan_chains(
    survey: Survey,
    *,
    services: Services | None = None,
    function_mbps: float | Mapping[str, float] | None = None,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """The `services` are the plan's unless given. An instance takes `function_mbps`, by its name.

    Only chains that must move do. One for which no way is left keeps its old one, so that the
    controller resumes it the moment that it can.

    >>> from netmodel import Chain, Function, Part, Plan, Services, Survey, load_network
    >>> from solvers.chains import plan_chains
    >>> ring = load_network("ring:4")
    >>> services = Services((Function("ids", ("s2", "s4")),), (Chain("s1", "s2", ("ids",)),))
    >>> plan = Plan(ring, chains=plan_chains(ring, services))
    >>> failed = frozenset({Part("function", ("ids", "s2"))})
    >>> replan_chains(Survey(plan, failed=failed)).plan.chains.chains[0].functions[0].node
    's4'
    """
    if not (services := services or _services_of(survey.plan.chains)):
        return None
    work = Work(survey, services, function_mbps, Watch(time_limit_s), options)
    old, total = survey.plan.chains, len(services.chains)
    working = work.working()
    mended = work.mend(working)
    differs = old is None or len(old.chains) != total or len(work.planned) < total
    if len(mended) > len(working) or differs:
        has_failed = any(n not in working for n, chain in work.planned.items() if chain.path)
        cause = failures(survey, "switch", "link", "function") or "a planned path no longer fits"
        reason = "the chains have changed" if differs else "a refused chain has found room"
        reason = "no chain is embedded" if old is None else cause if has_failed else reason
        score = "chains without their planned path", total - len(working), total - len(mended)
        return work.change(mended, reason, *score, urgent=has_failed or old is None)
    before, busiest = work.peak(working)
    if before > FULL:
        eased = work.ease(working)
        if gains(before, after := work.peak(eased)[0], least_gain):
            place = f"the link from {busiest[0]} to {busiest[1]}"
            reason = f"{busiest if isinstance(busiest, Part) else place} is overloaded"
            return work.change(eased, reason, "busiest link or function", before, after)
    if "chains" in survey.plan.stale and len(working) == total:
        reason = "what the chains were planned on has changed"
        return work.change(working, reason, "busiest link or function", before, before)
    return None


def as_running(survey: Survey, ground: Ground, time_limit_s: float) -> Embedding | None:
    """The plan's chains on `ground`, much as the controller has rerouted them by itself."""
    if not (old := survey.plan.chains) or not (services := _services_of(old)):
        return None
    work = Work(survey, services, None, Watch(time_limit_s), {})
    chains = work.working()
    if any(chain.path and n not in chains for n, chain in work.planned.items()):
        chains = work.mend(chains)
    running = (
        replace(x, lanes=ground.inner_lanes(x.path, x.lanes) or ())
        if (x := chains.get(n))
        else replace(chain, path=None, lanes=())
        for n, chain in enumerate(old.chains)
    )
    in_use = (x for x in old.in_use if (x.source, x.target) in ground.forwarding.lanes)
    return replace(old, chains=tuple(running), in_use=tuple(in_use))


def _services_of(embedding: Embedding | None) -> Services | None:
    if embedding is None:
        return None
    chains = tuple(map(as_asked, embedding.chains))
    return Services(embedding.functions, chains, embedding.domains)
