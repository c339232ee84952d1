"""What is doubtful in the access rules and VLANs of valid settings, and whether they fit."""

from collections.abc import Iterator

from controller_apps._core.context import Context, log
from controller_apps._core.messages import ACCESS_TABLES
from controller_apps._intents.access import Access
from controller_apps._intents.hidden import hidden_rules
from controller_apps._rules.front import front
from controller_apps._rules.pipeline import BASE_RULES
from netmodel import InputError, Match
from netmodel.shared import Settings, some

_MAX_LOGGED = 20


def site_warnings(settings: Settings) -> list[str]:
    context = Context(settings)
    return [*_unreached(context), *_unmirrored(context)]


def log_site_warnings(settings: Settings) -> None:
    warnings = site_warnings(settings)
    for warning in warnings[:_MAX_LOGGED]:
        log.warning("settings: %s", warning)
    if (more := len(warnings) - _MAX_LOGGED) > 0:
        log.warning("settings: %d more warnings; `signalbox check` lists them all", more)


def check_table_sizes(settings: Settings) -> None:
    """Raise `InputError` if access rules and VLANs leave a stated size no room for a flow."""
    context, sized = Context(settings), [x for x in settings.switches if x.table_size]
    if not (context.has_front and sized):
        return
    access = Access(settings.access)
    for switch in sized:
        rules = front(context, access, switch.dpid, ACCESS_TABLES[0], meters=True).rules
        if (needed := len(rules) + len(BASE_RULES)) >= (switch.table_size or 0):
            raise InputError(
                f"switch {context.name(switch.dpid)} has a `table_size` of {switch.table_size}, "
                f"but with these access rules and VLANs it needs {needed} rules before any host "
                "or flow; raise the size, or give fewer rules or limit them with `ports`"
            )


def _unreached(context: Context) -> Iterator[str]:
    """Without any VLANs tags pass as they are, so a match may name any."""
    settings, ids = context.settings, {vlan.id for vlan in context.settings.vlans}

    def stray(match: Match | None) -> str | None:
        if ids and match and match.vlan is not None and match.vlan not in ids:
            return f"matches VLAN {match.vlan}, which is not under `vlans`, so no packet fits it"
        return None

    hidden = dict(hidden_rules(settings.access, context.vlans))
    for position, rule in enumerate(settings.access):
        if problem := stray(rule.match):
            yield f"{rule.describe(position)} {problem}"
        elif position in hidden:
            yield f"{rule.describe(position)} {_hiding(settings, hidden[position])}"
    for flow in settings.flows:
        if problem := stray(flow.match):
            yield f"flow {flow.source} > {flow.target} {problem}"


def _hiding(settings: Settings, by: list[int]) -> str:
    if not by:
        return "matches a VLAN that none of its `ports` carries, so no packet fits it"
    if len(by) == 1:
        return f"is hidden by {settings.access[by[0]].describe(by[0])}, and never decides"
    return f"is hidden by rules {some([str(x + 1) for x in by])} together, and never decides"


def _unmirrored(context: Context) -> Iterator[str]:
    """Of the switches that the settings name anywhere."""
    settings, members = context.settings, context.vlans.members
    named = {x.dpid for x in settings.switches} | {x.dpid for x in settings.links}
    named.update(x.dpid for x in settings.functions)
    named.update(x.dpid for x in settings.hosts if x.dpid is not None)
    named.update(x.dpid for rule in settings.access for x in rule.ports)
    named.update(port.switch for port in members)
    mirroring = {x.dpid for x in settings.switches if x.mirror_port}
    for position, rule in enumerate(settings.access):
        if rule.action != "mirror":
            continue
        switches = {x.dpid for x in rule.ports} or named
        if members and rule.match and rule.match.vlan is not None:
            switches = switches & {x.switch for x in members if rule.match.vlan in members[x]}
        if lacking := [context.name(switch) for switch in sorted(switches - mirroring)]:
            where = f"{some(lacking)}, for want of a `mirror_port`"
            yield f"{rule.describe(position)} copies nothing that comes in at {where}"
