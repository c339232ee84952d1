"""Ask a running controller, over its HTTP API."""

import os
from pathlib import Path
from typing import Any

from netmodel import InputError, Match
from netmodel.shared import API_PATH, HTTP_PORT, VARIABLE, read_token, root_cause

_TIMEOUT_S = 10
_LATEST = 5
_FIRST_FAILED = 5


def fetch_status(
    url: str | None = None, *, token: str | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """The API's `status`, with the latest `alerts` and `updates`, and the links that are `down`.

    `failed` has the first few flows that could not be installed.

    `url` and `token` default to SIGNALBOX_URL and SIGNALBOX_TOKEN, and the former to this machine.
    `ca` names the authority that signed an HTTPS certificate. Raises `InputError` on any failure.
    """
    status, topology, alerts, updates = (
        _get(url, token, ca, path) for path in ("status", "topology", "alerts", "updates")
    )
    failed = []
    if status.get("flows_failed"):
        failed = _get(url, token, ca, "flows", status="failed", limit=_FIRST_FAILED)["flows"]
    return {
        **status,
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

    `match` describes the packet. The other arguments are those of `fetch_status`.
    """
    keys = match.as_dict() if match else {}
    try:
        return _get(url, token, ca, "trace", source=source, target=target, **keys)
    except InputError as error:
        if not any(f'no key "{key}"' in str(error) for key in keys):
            raise
    # A controller that knows no match sends all packets between two hosts the same way.
    return _get(url, token, ca, "trace", source=source, target=target)


def _get(
    url: str | None, token: str | None, ca: Path | None, path: str, **query: str | int
) -> dict[str, Any]:
    import requests  # slow to import, for every command

    url = url or os.environ.get("SIGNALBOX_URL") or f"127.0.0.1:{HTTP_PORT}"
    url = (url if "://" in url else f"http://{url}").rstrip("/")
    token = token or read_token(None)
    with requests.Session() as session:
        session.trust_env = False  # a proxy in the environment must not see the token
        try:
            response = session.get(
                f"{url}{API_PATH}/{path}",
                params=query,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=_TIMEOUT_S,
                verify=str(ca) if ca else True,
                allow_redirects=False,
            )
        except (OSError, ValueError) as error:
            hint = "--ca" if isinstance(error, requests.exceptions.SSLError) else "--url"
            raise InputError(
                f"no controller answers at {url}: {root_cause(error)}; see {hint}"
            ) from None
    try:
        answer = response.json()
    except ValueError:
        answer = None
    expected = {"status": "healthy", "topology": "links", "trace": "hops"}.get(path, path)
    if not isinstance(answer, dict) or (expected if response.ok else "error") not in answer:
        raise InputError(f"what answers at {url} is not a Signalbox controller")
    if not response.ok:
        hint = f"; see --token-file or {VARIABLE}" if response.status_code == 401 else ""
        raise InputError(f"{answer['error']}{hint}")
    return answer
