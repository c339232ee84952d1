"""Make one list of access rules from what a packet meets in Faucet, one after the other: the ACLs
of its port or switch, those of its VLAN, the routers, and the ACLs of the VLAN that it leaves by.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from netmodel._from_faucet.acls import Acls, acl_names
from netmodel._from_faucet.policy import (
    ALL,
    OPEN,
    Packets,
    Policy,
    Rule,
    check_count,
    in_sequence,
    reachable,
    shortened,
    within,
)
from netmodel._from_faucet.report import Report, listed
from netmodel._from_faucet.routing import Routing
from netmodel._from_faucet.vlans import PortKey, Vlans
from netmodel._labs.faucet_config import Datapath

# A rule with the ports at which it holds. Without any it holds at all.
Placed = tuple[Rule, Sequence[PortKey]]


def access_rules(
    datapaths: Sequence[Datapath], vlans: Vlans, routing: Routing, acls: Acls, report: Report
) -> list[Placed]:
    """Ports' rules come first. A packet that fits none of them goes on to its VLAN's."""
    by_vlan = _vlan_policies(vlans, routing, acls, report)
    groups: dict[Policy, list[PortKey]] = defaultdict(list)
    for key, policy in _port_policies(datapaths, vlans, acls, report):
        groups[policy].append(key)
    placed: list[Placed] = []
    for policy, ports in groups.items():
        present = sorted({vid for port in ports for vid in vlans.on(*port)})
        later = [rule for vid in present for rule in shortened(by_vlan[vid])]
        decisive = shortened(policy)
        placed += ((rule, ports) for rule in in_sequence(decisive, (*later, *OPEN)))
        check_count(len(placed))
    placed += ((rule, ()) for rules in by_vlan.values() for rule in rules)
    placed.append((Rule(ALL, False, "ports in no VLAN"), ()))
    check_count(len(placed))
    _report_meters([rule for rule, _ in placed], acls, report)
    return placed


def _vlan_policies(
    vlans: Vlans, routing: Routing, acls: Acls, report: Report
) -> Mapping[int, Policy]:
    """Each holds only for its VLAN, and decides all of its packets."""
    egress = {vid: acls.of_vlan(vid, "out") for vid in vlans.entries}
    policies = {}
    for vid, entry in sorted(vlans.entries.items()):
        for name in acl_names(entry, "out"):
            report.add(name, "holds where packets come in, so also for those routed out of here")
        policy = in_sequence(acls.of_vlan(vid, "in"), egress[vid])
        policy = in_sequence(policy, (*shortened(routing.policy(vid, egress)), *OPEN))
        rest = Rule(ALL, True, f"rest of {vlans.name_of(vid)}")
        policies[vid] = reachable(within(Packets(vlan=vid), (*shortened(policy), rest)))
    return policies


def _port_policies(
    datapaths: Sequence[Datapath], vlans: Vlans, acls: Acls, report: Report
) -> Iterator[tuple[PortKey, Policy]]:
    mirrored = {key for datapath in datapaths for key in _mirrored(datapath, acls, report)}
    for datapath, port in vlans.ports:
        key, policy = (datapath.dpid, port.number), acls.of_port(datapath, port)
        if key in mirrored:
            policy = in_sequence(policy, [Rule(ALL, True, "mirrored port", mirrors=True)])
        yield key, policy


def _mirrored(datapath: Datapath, acls: Acls, report: Report) -> Iterator[PortKey]:
    for port in (x for x in datapath.interfaces.values() if x["mirror"]):
        if acls.can_mirror(port["mirror"], str(port.number), [datapath]):
            report.add(port["mirror"], "only what comes in from hosts and is allowed is copied")
            for name in listed(port["mirror"]):
                if (source := datapath.find(name.text)) is None:
                    raise name.error(f'{datapath.name} has no port "{name.text[:60]}"')
                yield datapath.dpid, source.number


def _report_meters(rules: Sequence[Rule], acls: Acls, report: Report) -> None:
    uses = Counter(rule.meter.name for rule in rules if rule.meter)
    for name, entry in acls.meters.items():
        if uses[name] > 1:
            report.add(entry, f"each of {uses[name]} rules has this rate to itself, so more passes")
        if any(x.mirrors and x.meter and x.meter.name == name for x in rules):
            report.add(entry, "a rule meters or mirrors, so what this meters is not copied")
