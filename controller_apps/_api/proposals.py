"""Operations on what the planning apps propose."""

from controller_apps._api import shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._planning.desk import Proposal
from netmodel import Plan


def proposals(live: Live) -> shapes.Proposals:
    """List the proposals, oldest first."""
    return shapes.Proposals(live.desk.proposals())


def proposed_plan(live: Live, proposal: str) -> Plan:
    """Give the plan of an open proposal, as a plan file."""
    return live.desk.plan_of(_number(proposal))


def apply_proposal(live: Live, proposal: str) -> Proposal:
    """Run a proposal's plan, unless the network or the plan has changed since it was made."""
    live.desk.apply(number := _number(proposal))
    return live.desk.proposal(number)


def undo_proposal(live: Live, proposal: str) -> Proposal:
    """Return to the plan before a proposal. Only the last one that was applied can be undone."""
    live.desk.undo(number := _number(proposal))
    return live.desk.proposal(number)


def _number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise Refusal(404, f'a proposal is given by its number, not by "{text}"')
    return int(text)
