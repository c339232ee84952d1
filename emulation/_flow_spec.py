"""One of a scenario's flows: its ends, and what its packets look like."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from emulation._probes import Probe
from netmodel import Match

Port = Annotated[int, Field(ge=1, le=65_535)]

_END_KEYS = ("source", "target", "_host")


@dataclass(frozen=True)
class FlowSpec:
    """Without a rate the controller measures it; without `failover` its own setting holds.

    `source` and `target` are nodes. Where the scenario names a host, that is the host's node.
    A `blocked` flow must never arrive, or else not once the clock reads `blocked_from`.
    """

    source: str
    target: str
    rate_mbps: float | None = None
    failover: bool | None = None
    port: int | None = None
    blocked: bool = False
    source_port: int | None = None
    dscp: int | None = None
    ipv6: bool = False
    source_host: str | None = None
    target_host: str | None = None
    blocked_from: float | None = None

    @property
    def ends(self) -> tuple[str, str]:
        """As the scenario names them."""
        return self.source_host or self.source, self.target_host or self.target

    def as_entry(self) -> dict[str, Any]:
        """As a scenario file gives it."""
        usual = vars(FlowSpec("", ""))
        given = vars(FlowSpec(*self.ends)) | {
            key: value for key, value in vars(self).items() if not key.endswith(_END_KEYS)
        }
        return {key: value for key, value in given.items() if value != usual[key]}

    @property
    def probe(self) -> Probe:
        return Probe(self.port or 0, self.source_port or 0, self.dscp or 0, self.ipv6)

    @property
    def match(self) -> Match | None:
        """What it says of its probes, if anything."""
        if not any(self.probe):
            return None
        version = "::/0" if self.ipv6 else None
        return Match("udp", None, version, self.source_port, self.port, dscp=self.dscp)
