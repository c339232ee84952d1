"""Which controllers a scenario starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import cycle
from typing import Annotated, Literal

from pydantic import Field

from netmodel import InputError, Network, Plan
from netmodel.shared import Name, Schema, unknown

Framework = Literal["ryu", "os-ken"]
MAX_CONTROLLERS = 30
LONE = ""  # the name of a controller that is in no cluster


class ClusterEntry(Schema):
    controllers: tuple[Name, ...] = ()
    frameworks: dict[Name, Framework] = {}  # noqa: RUF012 - pydantic copies it
    etcd: Annotated[int, Field(ge=1, le=7)] = 1
    lease_s: Annotated[int, Field(ge=2, le=60)] = 3


@dataclass(frozen=True)
class Site:
    type: str | None = None
    framework: Framework | None = None


@dataclass(frozen=True)
class ClusterSpec:
    """The controllers by the node that each runs at, and the number of etcd's members."""

    sites: Mapping[str, Site]
    etcd: int = 1
    lease_s: int = 3

    def named(self, name: str) -> tuple[str, ...]:
        if name not in self.sites:
            raise InputError(unknown("controller at", name, self.sites))
        return (name,)

    def of_type(self, name: str) -> tuple[str, ...]:
        types = {site.type for site in self.sites.values() if site.type}
        if name not in types:
            raise InputError(unknown("controller of type", name, types))
        return tuple(node for node, site in self.sites.items() if site.type == name)


def read_cluster(
    entry: ClusterEntry | None, network: Network, plan: Plan | None
) -> ClusterSpec | None:
    """Without an `entry`, one controller stands in for a plan's only one, and for too many."""
    planned = (
        {c.site: c.type for c in plan.placement.controllers} if plan and plan.placement else {}
    )
    if entry is None and not 2 <= len(planned) <= MAX_CONTROLLERS:
        return None
    entry = entry or ClusterEntry()
    types = {name: planned.get(name) for name in entry.controllers} or planned
    if not types:
        raise InputError("name the nodes of its `controllers`, or give a plan that places some")
    if len(types) > MAX_CONTROLLERS:
        raise InputError(
            f"{len(types)} controllers; at most {MAX_CONTROLLERS} are emulated. "
            "With `cluster: false` one controls all switches"
        )
    for name in types:
        network.position(name)
    frameworks = _frameworks(sorted(set(filter(None, types.values()))))
    for name in entry.frameworks.keys() - frameworks.keys() - types.keys():
        raise InputError(unknown("controller or type", name, [*types, *frameworks]))
    frameworks |= entry.frameworks
    sites = {
        name: Site(kind, entry.frameworks.get(name) or frameworks.get(kind or ""))
        for name, kind in types.items()
    }
    return ClusterSpec(sites, entry.etcd, entry.lease_s)


def _frameworks(types: list[str]) -> dict[str, Framework]:
    """A type that is named after a framework runs on it. The rest take turns, the other first."""
    installed: list[Framework] = ["os-ken", "ryu"] if find_spec("ryu") else ["os-ken"]
    named = {kind: f for kind in types for f in installed if kind.lower().replace("_", "-") == f}
    turns = cycle(sorted(installed, key=lambda framework: framework in named.values()))
    return {kind: named.get(kind) or next(turns) for kind in types}
