"""Who may read, and who may change.

The token travels in a header, never in a cookie, so no other site's page can borrow it. Without
it a request may only read, only on loopback, and only if no other site is behind it.
"""

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Request

from controller_apps._api.live import Refusal
from netmodel import InputError
from netmodel.shared import VARIABLE, HttpSettings, read_token

_MIN_TOKEN_LENGTH = 16
_GIVE_ONE = f"give the controller `http.token_file` or {VARIABLE}"


class Access:
    """Raises `InputError` for settings that would leave the API open."""

    def __init__(self, settings: HttpSettings) -> None:
        self._token = read_token(settings.token_file)
        self._local = _is_loopback(settings.host)
        if self._token is None and not self._local:
            raise InputError(f"http.host: {settings.host} is not loopback, so {_GIVE_ONE}")
        if self._token is not None and len(self._token) < _MIN_TOKEN_LENGTH:
            raise InputError(
                f"{settings.token_file or VARIABLE}: the token needs {_MIN_TOKEN_LENGTH} "
                "characters or more; `openssl rand -hex 32` makes one"
            )

    def check(self, request: Request) -> None:
        headers = request.headers
        if (shown := headers.get("Authorization")) and self._token:
            scheme, _, token = shown.partition(" ")
            matches = hmac.compare_digest(token.strip().encode(), self._token.encode())
            if not (matches and scheme.lower() == "bearer"):
                raise Refusal(401, "the token is wrong")
        elif request.method not in ("GET", "HEAD"):
            if self._token is None:
                raise Refusal(403, f"changes are off until you {_GIVE_ONE}")
            raise Refusal(401, "changes need the token, as `Authorization: Bearer TOKEN`")
        # Another site can point its own name at 127.0.0.1, but the Host header gives that away.
        elif not (self._local and _is_loopback(_host_name(headers.get("Host", "localhost")))):
            raise Refusal(401, "beyond loopback, reads need the token too")
        elif headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") or (
            headers.get("Origin") not in (None, f"{request.scheme}://{headers.get('Host')}")
        ):
            raise Refusal(403, "another site's page may not use this API")


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
