"""What the rest of a plan decides for the flows that are to get rates."""

from collections.abc import Mapping, Sequence

from netmodel import Flow, InputError
from netmodel.shared import some
from solvers._forwarding import Forwarding
from solvers._ledger import Booking, behind_chain, chain_for


def ways(
    forwarding: Forwarding,
    flows: Sequence[Flow],
    keep: Mapping[int, tuple[Sequence[str], Sequence[int]]],
    notes: list[str],
) -> list[tuple[str, str] | Booking | None]:
    """Each flow's ends, or the path that its chain or `keep` gives it, or None for no path."""
    plan, chained = forwarding.plan, list[str]()
    found: list[tuple[str, str] | Booking | None] = []
    for position, flow in enumerate(flows):
        ends = flow.source, flow.target
        for node in ends:
            forwarding.network.position(node)
        if flow.source == flow.target:
            found.append(None)
        elif chain := chain_for(plan, *ends, flow.match):
            found.append(behind_chain(plan, chain, 0.0) if chain.path else None)
            chained.append(chain.name)
        elif position in keep:
            path, lanes = keep[position]
            if not path or (path[0], path[-1]) != ends or len(lanes) not in (0, len(path) - 1):
                raise InputError(f"the path to keep for flow {position + 1} should join its ends")
            found.append(Booking(tuple(path), 0.0, (1.0,) * (len(path) - 1), tuple(lanes)))
        else:
            found.append(ends)
    if chained:
        notes.append(
            f"flows whose packets a chain takes ({len(chained)}) follow its path, and their meters "
            f"hold the chain's own traffic too; to avoid that, give a match to {some(chained)}"
        )
    return found


def alike(flows: Sequence[Flow], notes: list[str]) -> list[int] | None:
    """The group of each flow, if switches cannot tell some of them apart."""
    groups: dict[object, int] = {}
    found = [groups.setdefault((f.source, f.target, f.match or None), len(groups)) for f in flows]
    if len(groups) == len(flows):
        return None
    notes.append(
        f"flows with the ends and the match of another ({len(flows) - len(groups)}) share its "
        "path, since switches cannot tell them apart"
    )
    return found
