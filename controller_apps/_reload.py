"""What new settings mean for a controller that is running."""

from controller_apps._engine.controller import Controller
from netmodel import Plan
from netmodel.shared import Settings

# The logic reads none of these.
_OUTSIDE_THE_LOGIC = {"plan", "export", "http", "replan"}


def changed_keys(old: Settings, new: Settings) -> list[str]:
    return [key for key, value in new if getattr(old, key) != value]


def concerns_logic(old: Settings, new: Settings) -> bool:
    return not _OUTSIDE_THE_LOGIC.issuperset(changed_keys(old, new))


def without_fixed(old: Settings, new: Settings) -> tuple[Settings, list[str]]:
    """`new` with the old values of what only a restart can change, and those of them that did."""
    kept = {key: getattr(old, key) for key in ("cluster", "state")}
    http_keys = ["enabled", "host", "port"]
    if (old.http.cert is None) != (new.http.cert is None):
        http_keys += "cert", "key"
    kept_http = {key: getattr(old.http, key) for key in http_keys}
    fixed = [key for key, value in kept.items() if getattr(new, key) != value]
    fixed += (f"http.{key}" for key, value in kept_http.items() if getattr(new.http, key) != value)
    return new.model_copy(update=kept | {"http": new.http.model_copy(update=kept_http)}), fixed


def successor(old: Controller, settings: Settings, secret: bytes, plan: Plan | None) -> Controller:
    """A controller with all of `old` that switches do not hold. Raises `InputError`.

    It adopts the rest when it is told of the switches, as after a restart. Blocks begin anew.
    """
    new = Controller(settings, secret, plan)
    new.set_time(old.context.now)
    for flow in old.orders.added.values():
        new.orders.add_flow(flow)
    new.orders.drained.update(old.orders.drained)
    new.proposals = old.proposals
    for pair in old.intents.blocked:
        new.services.floods.block(pair)
    new.context.counts.update(old.context.counts)
    new.flows.updates.tallies.update(old.flows.updates.tallies)
    new.flows.updates.recent.extend(old.flows.updates.recent)
    return new
