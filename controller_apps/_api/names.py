"""Hosts and flows by the names that users give them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address, ip_address

from controller_apps._api.live import Live, Refusal
from controller_apps._core.addresses import bare, in_vlan, vlan_of
from controller_apps._core.selector import Selector
from controller_apps._intents.orders import FlowName
from netmodel import Match

_MAC = re.compile(r"((?:[0-9a-f]{2}:){5}[0-9a-f]{2})(?:\.([0-9]{1,4}))?")


def as_address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(text)
    except ValueError:
        return None


def vlan_name(vlan: int | None) -> str:
    return f"VLAN {vlan}" if vlan else "no VLAN"


def owners(live: Live, address: IPv4Address | IPv6Address) -> list[str]:
    vlans = None, *(vlan.id for vlan in live.settings.vlans)
    return list(filter(None, (live.controller.hosts.owner(address.packed, x) for x in vlans)))


def source_host(live: Live, text: str, match: Match | None) -> str:
    """Where there are VLANs, the match's `vlan` is the source's."""
    found = _hosts(live, text)
    if match and match.vlan is not None and live.controller.context.vlans.is_on:
        found = [x for x in found if (vlan_of(x) or 0) == match.vlan]
        if not found:
            raise Refusal(404, f"{text} has not been seen in VLAN {match.vlan}")
    return _only(text, found, "give the `vlan` key, or write it")


def target_host(live: Live, text: str, source: str) -> str:
    """Of an address that is in several VLANs, the one in the source's is meant."""
    found = _hosts(live, text)
    near = [x for x in found if vlan_of(x) == vlan_of(source)]
    return _only(text, near or found, "write it")


def pair(live: Live, source: str, target: str, match: Match | None) -> Selector:
    first = source_host(live, source, match)
    return carried(live, Selector(first, target_host(live, target, first)))


def carried(live: Live, ends: Selector) -> Selector:
    is_bridged = vlan_of(ends.source) == vlan_of(ends.target)
    if ends.source == ends.target or (is_bridged and not live.controller.flows.ends(ends)):
        raise Refusal(400, "source and target are on the same port, so no switch carries them")
    return ends


def flow_name(live: Live, ends: Selector, match: Match | None) -> FlowName:
    """A name holds in every VLAN, so it gets the source's if that address is in others too."""
    if (vlan := vlan_of(ends.source)) and len(live.controller.hosts.called(bare(ends.source))) > 1:
        match = replace(match or Match(), vlan=vlan)
    return FlowName(bare(ends.source), bare(ends.target), match)


def flows_of(live: Live, name: FlowName) -> list[Selector]:
    """For one that was added. While it stands for no flow, it is listed by its name."""
    return live.controller.intents.selectors(name) or name.selectors


def selectors(live: Live) -> dict[Selector, None]:
    """Of every flow that runs, or that was added."""
    controller = live.controller
    added = (selector for name in controller.orders.added for selector in flows_of(live, name))
    return dict.fromkeys((*added, *controller.flows.all, *controller.flows.foreign))


def existing(
    live: Live, source: str, target: str, match: Match | None
) -> tuple[FlowName, list[Selector]]:
    """By its addresses, a flow that was added can be named although its hosts have gone."""
    known, added = selectors(live), live.controller.orders.added
    name = FlowName(source.lower(), target.lower(), match)
    if name in added:
        return name, flows_of(live, name)
    found = [selector for selector in name.selectors if selector in known]
    if found and not live.controller.context.vlans.is_on:
        return name, found
    ends = pair(live, source, target, match)
    name = flow_name(live, ends, match)
    name = next((x for x in _spellings(name, ends) if x in added), name)
    if name in added:
        return name, flows_of(live, name)
    if found := [x for x in dict.fromkeys(_between(live, name, ends)) if x in known]:
        return name, found
    raise Refusal(404, f"there is no flow {ends}" + f" ({match})" * bool(match))


def _spellings(name: FlowName, ends: Selector) -> Iterator[FlowName]:
    """Its source may have come to other VLANs since it was added, or have left them."""
    yield name
    for vlan in (vlan_of(ends.source), None) if vlan_of(ends.source) else ():
        yield name._replace(match=replace(name.match or Match(), vlan=vlan) or None)


def _between(live: Live, name: FlowName, ends: Selector) -> Iterator[Selector]:
    """A flow through a router has that as its target, and a match that names what lies beyond."""
    yield from (x for x in live.controller.intents.selectors(name) if x.pair == ends)
    for selector in name.selectors:
        if (headers := selector.headers) and headers.target_ip:
            yield ends._replace(headers=headers._replace(vlan=None), routed=True)


def _hosts(live: Live, text: str) -> list[str]:
    hosts, plan = live.controller.hosts, live.controller.intents.plan
    if written := _MAC.fullmatch(text.lower()):
        mac, vlan = written.groups()
        found = [x for x in hosts.called(mac) if vlan is None or x == in_vlan(mac, int(vlan))]
        lack = f"no host {written[0]} has been seen"
    elif address := as_address(text):
        found, lack = owners(live, address), f"no host has claimed {text}"
    else:
        behind = hosts.legacy
        found = sorted(mac for mac in behind if plan and plan.home(mac) == text)
        found = found or [mac for mac in hosts.at(live.switch(text)) if mac not in behind]
        lack = f"no host has been seen on {text}"
    if not found:
        raise Refusal(404, f"{lack}; {live.closure(live.closed)}" if live.closed else lack)
    return found


def _only(text: str, found: list[str], advice: str) -> str:
    if len(found) == 1:
        return found[0]
    if not (as_address(text) or _MAC.fullmatch(text.lower())):
        raise Refusal(409, f"{text} has {len(found)} hosts; name one, such as {found[0]}")
    found = sorted(found, key=lambda mac: vlan_of(mac) or 0)
    homes = " and in ".join(vlan_name(vlan_of(mac)) for mac in found)
    forms = " or ".join(f"{bare(mac)}.{vlan_of(mac) or 0}" for mac in found)
    raise Refusal(409, f"{text} is in {homes}; {advice} as {forms}")
