"""Plans that meet every rule, made quickly: sites, masters, backups, then shorter distances."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers._geometry import Ints
from solvers._watch import Watch
from solvers.upgrade._problem import Problem
from solvers.upgrade._room import SLACK, Lineup, Room

# Even with no time left there should be a plan, so each one may take this long.
_GRACE_S = 0.5
# A backup that spreads the load is chosen among this many controllers, the least loaded.
_COMPARED = 8
# In the choice of sites, the flows of a switch that the money does not reach count this much.
_SECOND_CHOICE = 0.2


def choose_sites(problem: Problem, wanted: Ints, count: int) -> list[int]:
    """One by one, the site that reaches most flows that still lack a master or a backup."""
    weights = np.where(problem.worthwhile, _SECOND_CHOICE * problem.flows, 0.0)
    weights[wanted] = problem.flows[wanted]
    weights[problem.kept] += problem.capacity
    waiting, lacking = weights > 0, np.full(len(weights), problem.survive + 1)
    unserved, unbacked = np.einsum("i,ij", weights, problem.allowed), np.zeros(len(weights))
    taken = np.full(len(weights), -math.inf)
    taken[problem.sites] = 0.0
    sites: list[int] = []
    while len(sites) < count:
        site = int((unserved + unbacked + taken).argmax())
        sites.append(site := problem.placed[len(sites)] if problem.placed[len(sites) :] else site)
        taken[site], reached = -math.inf, problem.allowed[:, site]
        lacking -= reached
        backed = reached & ~waiting & (lacking == 0)
        near = np.flatnonzero(reached & waiting)
        near = near[np.lexsort((problem.distance_km[near, site], ~np.isin(near, wanted)))]
        served = near[np.cumsum(problem.flows[near]) <= problem.capacity + SLACK]
        waiting[served], short = False, served[lacking[served] > 0]
        unserved -= weights[served] @ problem.allowed[served]
        unbacked += weights[short] @ problem.allowed[short]
        unbacked -= weights[backed] @ problem.allowed[backed]
    return sites


def build(problem: Problem, wanted: Ints, sites: list[int], watch: Watch) -> Lineup | None:
    """As many of the wanted switches as these sites can serve, and others with the money left."""
    heaviest = wanted[np.lexsort((-problem.flows[wanted], ~problem.kept[wanted]))].tolist()
    # For backups, either some controllers stand by or each keeps a share of its capacity.
    working, best = max(1, len(sites) - problem.survive), None
    ways = [(sites[:working], 1.0), (sites, working / max(1, len(sites))), (sites, 1.0)]
    for masters_at, share in ways[-1:] if not problem.survive else ways:
        masters = _masters(problem, heaviest, masters_at, share * problem.capacity)
        best = problem.best_of(best, complete(problem, masters, sites, watch))
        if best is not None and (watch.expired or best.keys() >= set(heaviest)):
            break
    return best


def _masters(
    problem: Problem, switches: Iterable[int], sites: list[int], capacity: float
) -> dict[int, int]:
    """Each goes to the nearest site with room."""
    masters, room = {}, np.full(len(sites), capacity + SLACK)
    for switch in switches if sites else ():
        fits = problem.allowed[switch, sites] & (room >= problem.flows[switch])
        nearest = int(np.where(fits, problem.distance_km[switch, sites], np.inf).argmin())
        if fits[nearest] and _pays(problem, switch, sites[nearest]):
            masters[switch] = sites[nearest]
            room[nearest] -= problem.flows[switch]
    return masters


def _pays(problem: Problem, switch: int, site: int) -> bool:
    loss = problem.distance_weight * problem.distance_km[switch, site]
    return bool(problem.kept[switch] or problem.flows[switch] > loss)


def complete(
    problem: Problem, masters: Mapping[int, int], sites: Collection[int], watch: Watch
) -> Lineup | None:
    """Give the switches their backups, or drop them. Then spend the rest of the budget."""
    if not all(problem.allowed[pair] for pair in masters.items()):
        return None
    is_late, best = _lateness(watch), None
    sites = _with_standbys(problem, list(masters), {*sites, *masters.values(), *problem.placed})
    for spread in (False, True) if problem.survive else (False,):
        room = problem.room({switch: (site,) for switch, site in masters.items()})
        for switch in sorted(masters, key=lambda s: (not problem.kept[s], -problem.flows[s])):
            if problem.survive and (is_late() or not _back(problem, room, switch, sites, spread)):
                room.remove(switch)
        served_all = len(room.lineup) == len(masters)
        _spend(problem, room, sites, is_late)
        best = problem.best_of(best, room.lineup)
        if served_all or is_late():
            break
    return best


def extend(problem: Problem, lineup: Lineup, watch: Watch) -> Lineup:
    """Add switches while there is money and room."""
    room = problem.room(lineup)
    _spend(problem, room, problem.controllers(lineup), _lateness(watch))
    return room.lineup


def _lateness(watch: Watch) -> Callable[[], bool]:
    grace = Watch(_GRACE_S)
    return lambda: grace.expired and watch.expired


def _with_standbys(problem: Problem, switches: list[int], sites: set[int]) -> list[int]:
    """Add sites where switches have too few in reach, and up to `survive` more for their room."""
    if not (problem.survive and switches):
        return sorted(sites)
    money = problem.budget + SLACK - problem.costs[switches].sum() - len(sites)
    allowed, extra = problem.allowed[switches], 0
    merit = allowed.sum(axis=0) - problem.distance_km[switches].sum(axis=0, where=allowed) / (
        problem.longest_km + 1
    )
    in_reach = allowed[:, sorted(sites)].sum(axis=1)
    while money >= 1:
        helps = allowed[in_reach <= problem.survive].sum(axis=0)
        gains = helps * (len(switches) + 1) + merit
        gains[sorted(sites)] = 0.0
        site = int(gains.argmax())
        if gains[site] <= 0 or (extra := extra + (not helps[site])) > problem.survive:
            break
        sites.add(site)
        in_reach, money = in_reach + allowed[:, site], money - 1
    return sorted(sites)


def _nearest_first(problem: Problem, switch: int, sites: list[int]) -> list[int]:
    in_reach = np.array(sites, dtype=int)[problem.allowed[switch, sites]]
    return list(in_reach[np.argsort(problem.distance_km[switch, in_reach], kind="stable")].tolist())


def _back(problem: Problem, room: Room, switch: int, sites: list[int], spread: bool) -> bool:
    """Fill a switch's line with the nearest that have room, or with the least strained."""
    nearest = _nearest_first(problem, switch, sites) if problem.survive else []
    while len(line := room.lineup[switch]) <= problem.survive:
        order = [site for site in nearest if site not in line]
        if spread:
            order.sort(key=room.load)
            order[:_COMPARED] = sorted(order[:_COMPARED], key=lambda x: room.strain(switch, x))
        if (site := next((x for x in order if room.takes(switch, x)), None)) is None:
            return False
        room.add(switch, site)
    return True


def _seat(problem: Problem, room: Room, switch: int, master: int, sites: list[int]) -> bool:
    if not room.takes(switch, master):
        return False
    room.add(switch, master)
    if not _back(problem, room, switch, sites, spread=True):
        room.remove(switch)
    return switch in room.lineup


def _spend(problem: Problem, room: Room, sites: list[int], is_late: Callable[[], bool]) -> None:
    """A switch that finds no room gets a new controller, as near as can be."""
    sites = sorted(room.sites.union(problem.placed)) if not problem.survive else sites
    money = problem.budget + SLACK - problem.costs[list(room.lineup)].sum() - len(sites)
    for switch in problem.candidates.tolist():
        if switch in room.lineup or problem.costs[switch] > money:
            continue
        if is_late():
            return
        spare = int(min(money - problem.costs[switch], problem.survive + 1))
        others = np.setdiff1d(problem.sites, sites).tolist() if spare else []
        new = _nearest_first(problem, switch, others)[:spare]
        for count in range(len(new) + 1):
            among = sites + new[:count]
            masters = (
                x for x in _nearest_first(problem, switch, among) if _pays(problem, switch, x)
            )
            if any(_seat(problem, room, switch, master, among) for master in masters):
                sites, money = among, money - problem.costs[switch] - count
                break


def shorten(problem: Problem, lineup: Lineup, watch: Watch) -> Lineup:
    """Move controllers to better sites and switches to nearer masters, until neither helps."""
    reached = math.inf
    while lineup and not watch.expired and (now := problem.score(lineup)[1]) < reached - SLACK:
        reached, room = now, problem.room(lineup := _recentre(problem, lineup))
        sites = problem.controllers(lineup)
        for switch in lineup:
            if watch.expired:
                break
            line, away = room.remove(switch), problem.distance_km[switch]
            nearer = (x for x in _nearest_first(problem, switch, sites) if away[x] < away[line[0]])
            if not any(_seat(problem, room, switch, master, sites) for master in nearer):
                room.add(switch, *line)
        lineup = room.lineup
    return lineup


def _recentre(problem: Problem, lineup: Lineup) -> Lineup:
    """Each controller stays in reach of all the switches that have it in their line."""
    sites = problem.controllers(lineup)
    row = {site: number for number, site in enumerate(sites)}
    totals = np.zeros((len(sites), len(problem.flows)))
    for switch, line in lineup.items():
        totals[row[line[0]]] += problem.distance_km[switch]
        totals[np.ix_([row[site] for site in line], ~problem.allowed[switch])] = np.inf
    totals[:, list(problem.placed)] -= problem.longest_km + 1
    moved = linear_sum_assignment(totals)[1].tolist()
    return {switch: tuple(moved[row[site]] for site in line) for switch, line in lineup.items()}
