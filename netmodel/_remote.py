"""Ask a running controller, over its HTTP API."""

import os
import re
from pathlib import Path
from typing import Any

from netmodel._document import Document
from netmodel._errors import InputError, root_cause
from netmodel._token import VARIABLE, read_token

HTTP_PORT = 8653
API_PATH = "/api/v1"
_TIMEOUT_S = 10


def is_url(spec: object) -> bool:
    return isinstance(spec, str) and bool(re.match("https?://", spec, re.IGNORECASE))


def fetch_document(url: str, path: str, expected: str, *, typed: bool) -> Document:
    """A URL that a file names, and the user has not `typed`, could be anyone's.

    So it is shown the token only if it is SIGNALBOX_URL.
    """
    is_trusted = typed or _base(url) == _base(None)
    token = read_token(None) if is_trusted else None
    hint = f"; set {VARIABLE}" + ("" if is_trusted else ", and SIGNALBOX_URL to this address")
    return Document(url, ask(url, path, expected, token=token, hints=("", "", hint)))


def ask(
    url: str | None,
    path: str,
    expected: str,
    *,
    method: str = "GET",
    token: str | None = None,
    ca: Path | None = None,
    query: dict[str, Any] | None = None,
    hints: tuple[str, str, str] = (
        "; see --url",
        "; see --ca",
        f"; see --token-file or {VARIABLE}",
    ),
) -> dict[str, Any]:
    """An answer that has the key `expected`. `hints` are for a bad address, authority and token."""
    import requests  # slow to import, for every command

    url, authority = _base(url), ca or os.environ.get("SIGNALBOX_CA")
    with requests.Session() as session:
        session.trust_env = False  # a proxy in the environment must not see the token
        try:
            response = session.request(
                method,
                f"{url}{API_PATH}/{path}",
                params=query,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=_TIMEOUT_S,
                verify=str(authority) if authority else True,
                allow_redirects=False,
            )
        except (OSError, ValueError) as error:
            is_tls = isinstance(error, requests.exceptions.SSLError)
            hint = hints[1] or "; see SIGNALBOX_CA" if is_tls else hints[0]
            raise InputError(f"no controller answers at {url}: {root_cause(error)}{hint}") from None
    try:
        answer = response.json()
    except ValueError:
        answer = None
    if not isinstance(answer, dict) or (expected if response.ok else "error") not in answer:
        raise InputError(f"what answers at {url} is not a Signalbox controller")
    if not response.ok:
        raise InputError(f"{answer['error']}{hints[2] * (response.status_code == 401)}")
    return answer


def _base(url: str | None) -> str:
    url = url or os.environ.get("SIGNALBOX_URL") or f"127.0.0.1:{HTTP_PORT}"
    return (url if "://" in url else f"http://{url}").rstrip("/")
