"""Ask a running controller, over its HTTP API."""

from pathlib import Path
from typing import Any

from netmodel import InputError, Match
from netmodel.shared import ask, read_token

_LATEST = 5
_FIRST_FAILED = 5
_PAGE = 1000


def fetch_status(
    url: str | None = None, *, token: str | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """The API's `status`, with the latest `alerts` and `updates`, and the links that are `down`.

    `failed` has the first few flows that could not be installed. `site` has the `access` rules
    with their counters, the `vlans` and the `routes`.

    `url` and `token` default to SIGNALBOX_URL and SIGNALBOX_TOKEN, and the former to this machine.
    `ca` names the authority that signed an HTTPS certificate. Raises `InputError` on any failure.
    """
    status, topology, alerts, updates = (
        _get(url, token, ca, path) for path in ("status", "topology", "alerts", "updates")
    )
    failed = []
    if status.get("flows_failed"):
        failed = _get(url, token, ca, "flows", status="failed", limit=_FIRST_FAILED)["flows"]
    site: dict[str, Any]
    site = {x: _get(url, token, ca, x)[x] if status.get(x) else [] for x in ("vlans", "routes")}
    pages = (
        _get(url, token, ca, "access", offset=offset, limit=_PAGE)["access"]
        for offset in range(0, status.get("access_rules", 0), _PAGE)
    )
    return {
        **status,
        "site": {"access": [rule for page in pages for rule in page], **site},
        "down": {
            kind: [x for x in topology[kind] if not x["up"]] for kind in ("switches", "links")
        },
        "alerts": alerts["alerts"][-_LATEST:],
        "updates": updates["updates"][-_LATEST:],
        "failed": failed,
    }


def fetch_trace(
    source: str,
    target: str,
    url: str | None = None,
    *,
    token: str | None = None,
    ca: Path | None = None,
    match: Match | None = None,
) -> dict[str, Any]:
    """The API's `trace` between two hosts, each given by an address or by its switch's name.

    Behind a gateway, `target` may be any IP address. `match` describes the packet.
    The other arguments are those of `fetch_status`.
    """
    keys = match.as_dict() if match else {}
    try:
        return _get(url, token, ca, "trace", source=source, target=target, **keys)
    except InputError as error:
        if not any(f'no key "{key}"' in str(error) for key in keys):
            raise
    # A controller that knows no match sends all packets between two hosts the same way.
    return _get(url, token, ca, "trace", source=source, target=target)


def fetch_proposals(
    url: str | None = None, *, token: str | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """The API's `proposals`, oldest first. The arguments are those of `fetch_status`."""
    return _get(url, token, ca, "proposals")


def apply_proposal(
    number: int, url: str | None = None, *, token: str | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """Put a proposal in force, and return it. The other arguments are those of `fetch_status`."""
    path = f"proposals/{number}/apply"
    return ask(url, path, "applied", method="POST", token=token or read_token(None), ca=ca)


def undo_proposal(
    number: int, url: str | None = None, *, token: str | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """Go back to the plan before the proposal that was applied last. As `apply_proposal`."""
    path = f"proposals/{number}/undo"
    return ask(url, path, "applied", method="POST", token=token or read_token(None), ca=ca)


def _get(
    url: str | None, token: str | None, ca: Path | None, path: str, **query: str | int
) -> dict[str, Any]:
    expected = {"status": "healthy", "topology": "links", "trace": "hops"}.get(path, path)
    return ask(url, path, expected, token=token or read_token(None), ca=ca, query=query)
