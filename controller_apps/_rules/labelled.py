"""Labelled rules, for a route that may pass a switch twice or cross a legacy segment.

Between switches a packet's source address is a label that is new for each hop. A new route keeps
the labels of the hops that it begins with and ends with, and takes fresh ones between. So a reroute
leaves most switches alone, and a packet leaves the old route at just one rule for each leg.

A routed packet is in its target's VLAN from its entry on. It leaves with the gateway's address.
"""

from collections.abc import Callable
from typing import NamedTuple

from controller_apps._core.addresses import GATEWAY, LABEL, beside, vlan_of
from controller_apps._core.messages import Place, Port, Rule, Send
from controller_apps._core.selector import Selector
from controller_apps._routing.route import Detour, Route
from controller_apps._rules.program import Program, Rules
from controller_apps._rules.slots import in_port, label_of, labelled_place
from controller_apps._view.view import Hop, View


class _Action(NamedTuple):
    sends: tuple[Send, ...]
    watched: bool = False


class Labelling:
    """Writes one route. `held` are the rules that the flow has, whose labels it may keep."""

    def __init__(
        self, view: View, flow: Selector, route: Route, held: Rules, new_label: Callable[[], str]
    ) -> None:
        self._view = view
        self._flow = flow._replace(source=beside(flow.target, flow.source))
        self._route = route
        self._held = held
        self._new_label = new_label
        self._used: set[str] = set()
        self._old: dict[tuple[Port, str | None, _Action], list[str]] = {}
        for place, rule in held.items():
            if label := label_of(place.slot):
                key = in_port(place), place.slot.match.eth_dst, _Action(rule.sends, rule.watched)
                self._old.setdefault(key, []).append(label)
        self._made: dict[tuple[Port, str | None, _Action], str] = {}

    def program(self, entry: Place, idle_s: int) -> Program:
        """From the target backwards, since a label stands for all the way that is left."""
        route, kept = self._route, self._kept_labels(entry)
        self._used.update(kept.values())
        send, steps = self._exit(route.exit), []
        for step in reversed(range(len(route.hops))):
            action, hop = self._action(step + 1, send), route.hops[step]
            place, send = self._arrive(hop, action, kept.get(step))
            steps.append((place, action))
        steps.append((entry, self._action(0, send)))
        steps.reverse()
        path = {p: Rule(p.slot, sends=x.sends, watched=x.watched) for p, x in steps}
        path[entry] = path[entry]._replace(idle_s=idle_s, watched=True, routes=self._flow.routed)
        places, spares = list(path), dict[Place, Rule]()
        for detour in reversed(list(filter(self._is_usable, route.detours))):
            place, (end, action) = places[detour.start], steps[detour.end]
            rules, fallback = self._detour(
                detour, path[place].sends[-1], action, path[end].fallback
            )
            spares.update((p, rule) for p, rule in rules.items() if p not in path)
            path[place] = path[place]._replace(fallback=fallback)
        returns = ((places[n + 1], hop) for n, hop in enumerate(route.hops) if hop.function)
        return Program(path, spares, returns=tuple(returns))

    def _is_usable(self, detour: Detour) -> bool:
        """A group serves many VLANs, so it cannot take the tag off for a host's port."""
        has_exit = not detour.hops or detour.start == len(self._route.hops)
        return bool(detour.ports) and not (has_exit and vlan_of(self._flow.target))

    def _detour(
        self, detour: Detour, usual: Send, last: _Action, then: Send | None
    ) -> tuple[dict[Place, Rule], Send]:
        """Its rules, and the send that starts it.

        It starts with the label of the hop that it stands in for, so that flows can share a group.
        At its end it does as the path does there, since one cut may hit the next leg too.
        """
        rules, send = {}, self._exit(detour.exit or self._route.exit)
        action, fallback = (_Action((send,)), None) if detour.exit else (last, then)
        for position in reversed(range(len(detour.hops))):
            shared = usual.source if position == 0 and usual.source.startswith(LABEL) else None
            place, send = self._arrive(detour.hops[position], action, shared, reusable=not shared)
            rules[place] = Rule(
                place.slot, sends=action.sends, watched=action.watched, fallback=fallback
            )
            action, fallback = _Action((send,)), None
        return rules, send

    def _arrive(
        self, hop: Hop, action: _Action, label: str | None, *, reusable: bool = True
    ) -> tuple[Place, Send]:
        """The place that does `action` at the end of a hop, and the send that leads there."""
        source, target, headers, *_ = self._flow
        if hop.function:
            place = labelled_place(hop.enters, source, target, headers)
            return place, Send(hop.leaves.number, source, target)
        target = self._view.address(hop.enters) or target
        key = hop.enters, target, action
        if label is None and (label := self._made.get(key)) is None:
            free = (old for old in self._old.get(key, ()) if old not in self._used)
            label = next(free, None) or self._new_label()
        self._used.add(label)
        if reusable:
            self._made[key] = label
        return labelled_place(hop.enters, label, target), Send(hop.leaves.number, label, target)

    def _action(self, step: int, send: Send) -> _Action:
        if step != self._route.sensor:
            return _Action((send,))
        mirror = self._view.mirrors.get(self._route.ports[step].switch)
        copy = (Send(mirror, self._flow.source, self._flow.target),) if mirror else ()
        return _Action((*copy, send), watched=True)

    def _exit(self, port: Port) -> Send:
        """No host's own address may enter a legacy segment from our side."""
        source, target, *_ = self._flow
        source = beside(target, GATEWAY) if self._flow.routed else source
        return Send(port.number, self._view.address(port) or source, target)

    def _kept_labels(self, entry: Place) -> dict[int, str]:
        """By step, as far as the old rules go the same way from the start of each leg."""
        kept: dict[int, str] = {}
        place: Place | None = entry
        for step, hop in enumerate(self._route.hops):
            rule = self._held.get(place) if place else None
            place = None
            if hop.function:
                place = labelled_place(hop.enters, *self._flow[:3])
            elif rule and rule.sends:
                port, label, target = rule.sends[-1]
                after = labelled_place(hop.enters, label, target)
                is_same = (port, target) == (
                    hop.leaves.number,
                    self._view.address(hop.enters) or self._flow.target,
                )
                is_free = label_of(after.slot) and label not in kept.values()
                if is_same and is_free and after in self._held:
                    kept[step], place = label, after
        return kept
