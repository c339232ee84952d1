"""Requests to etcd's JSON gateway, and what its refusals mean."""

import json
from base64 import b64encode
from enum import Enum, auto
from typing import Any
from urllib.parse import urlsplit

import requests
from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import Etcd3Exception

from controller_apps._openflow.framework import hub
from netmodel.shared import ClusterSettings

TIMEOUT_S = 1.0
RETRY_S = 0.1
FAILURES = (Etcd3Exception, OSError, ValueError)  # requests' errors are OSErrors

# gRPC's codes for an invalid argument, a missing lease or key, and two kinds of denied access.
_FINAL_CODES = (3, 5, 7, 16)


class Refusal(Enum):
    BYTES = auto()
    OPERATIONS = auto()
    FULL = auto()  # etcd takes no write from anyone until an operator has made room
    FINAL = auto()  # the same request would always be refused


def refusal(error: Exception) -> tuple[Refusal, str] | None:
    """With etcd's own words. None if it may be enough to ask again, or to ask another member."""
    if not isinstance(error, Etcd3Exception):
        return None
    if error.args and str(error.args[0]).endswith("Too Large"):  # from a proxy
        return Refusal.BYTES, str(error.args[0])
    try:
        answer = json.loads(error.detail_text or "")
        code, text = answer["code"], str(answer["message"])
    except (KeyError, TypeError, ValueError):
        return None
    if "too many operations" in text:
        return Refusal.OPERATIONS, text
    if "too large" in text or "larger than max" in text:
        return Refusal.BYTES, text
    if "space exceeded" in text:
        return Refusal.FULL, text
    return (Refusal.FINAL, text) if code in _FINAL_CODES else None


def b64(text: str) -> str:
    return b64encode(text.encode()).decode()


def is_free(key: str) -> dict[str, Any]:
    return created_at(key, 0)


def created_at(key: str, revision: int) -> dict[str, Any]:
    return {"key": key, "target": "CREATE", "create_revision": revision}


def put(key: str, text: str, lease: str | int = 0) -> dict[str, Any]:
    return {"request_put": {"key": key, "value": b64(text), "lease": lease}}


def delete(key: str) -> dict[str, Any]:
    return {"request_delete_range": {"key": key}}


class Gateway:
    """One connection, to each of etcd's members in turn until one answers."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.session = requests.Session()
        self.session.trust_env = False  # a proxy in the environment is not meant for etcd
        self.session.verify = str(settings.ca) if settings.ca else True
        if settings.cert:
            self.session.cert = (str(settings.cert), str(settings.key))
        self._urls = settings.etcd
        self._turn = 0

    @property
    def url(self) -> str:
        return self._urls[self._turn % len(self._urls)]

    def move_on(self) -> None:
        self._turn += 1
        hub.sleep(RETRY_S)

    def post(self, path: str, body: dict[str, Any], timeout_s: float = TIMEOUT_S) -> Any:
        address = urlsplit(self.url)
        client = Etcd3Client(
            address.hostname or "",
            address.port or 0,
            address.scheme,
            timeout=timeout_s,
            api_path="/v3/",
            session=self.session,
        )
        return client.post(client.get_url(path), json=body)
