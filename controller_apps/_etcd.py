"""Keep a lease in etcd, write this member's batches under it, and report every change.

etcd's gateway is reached with etcd3gw. Its watcher is not used: that one cannot resume after a
lost connection, and hides which changes came in one revision.
"""

import contextlib
import json
import secrets
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any
from urllib.parse import urlsplit

import requests  # isort: split

from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import Etcd3Exception

from controller_apps._cluster.records import FORMAT
from controller_apps._core.context import log
from controller_apps._core.messages import Commit, Entry, Event, Expelled, Joined, Stored
from controller_apps._core.timing import RateLimit
from controller_apps._openflow.framework import (
    hub,  # patches the standard library, so it comes first
)
from controller_apps._startup import check_tls
from netmodel.shared import ClusterSettings, root_cause

_TIMEOUT_S = 1.0
# Our own heartbeats come back on the watch, so one that is silent for this long is broken.
_SILENCE_S = 2.0
_RETRY_S = 0.1
_SNAPSHOT_KEYS = 2000
_FAILURES = (Etcd3Exception, OSError, ValueError)  # requests' errors are OSErrors

# In TLS 1.3 a client is refused after its own part of the handshake, and may miss the alert.
_HUNG_UP = ("EOF", "reset by peer", "Broken pipe", "closed connection", "ALERT_")


class _Unfit(Exception):
    """We cannot join now, for a reason that the log should give."""


def _b64(text: str) -> str:
    return b64encode(text.encode()).decode()


def _is_free(key: str) -> dict[str, Any]:
    return {"key": key, "target": "CREATE", "create_revision": 0}


class _Gateway:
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
        hub.sleep(_RETRY_S)

    def post(self, path: str, body: dict[str, Any], timeout_s: float = _TIMEOUT_S) -> Any:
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


class Etcd:
    """`tell` gets `Joined`, then `Stored` for each revision, until `Expelled`, and so on."""

    def __init__(self, settings: ClusterSettings, tell: Callable[[Event], None]) -> None:
        check_tls(settings)
        self._settings = settings
        self._tell = tell
        self._prefix = settings.prefix.rstrip("/") + "/"
        self._outbox = self._key(f"mail/{settings.name}")
        self._all = {"key": _b64(self._prefix), "range_end": _b64(self._prefix[:-1] + "0")}
        self._lease: str | None = None
        self._commits = hub.Queue()
        self._complaints: RateLimit[None] = RateLimit(per_second=0.1, burst=len(settings.etcd))

    def start(self) -> None:
        hub.spawn(self._run)

    def commit(self, batch: Commit) -> None:
        self._commits.put(batch)

    def leave(self) -> None:
        """Spare the others the wait for our lease to run out."""
        lease, self._lease = self._lease, None
        gateway = _Gateway(self._settings)
        for _ in self._settings.etcd if lease else ():
            with contextlib.suppress(*_FAILURES):
                gateway.post("/lease/revoke", {"ID": lease})
                return
            gateway.move_on()

    def _run(self) -> None:
        gateway = _Gateway(self._settings)
        while True:
            try:
                revision, joined = self._join(gateway)
            except (*_FAILURES, _Unfit) as error:
                self._complain(gateway, error)
                self.leave()
                gateway.move_on()
                hub.sleep(2 * _RETRY_S)
                continue
            log.info("joined the cluster as %s", self._settings.name)
            self._tell(joined)
            self._watch(gateway, revision)
            log.warning("lost the lease in etcd; giving up every switch, and joining again")
            self._tell(Expelled())
            self.leave()

    def _join(self, gateway: _Gateway) -> tuple[int, Joined]:
        secret, epoch = self._found_cluster(gateway)
        lease = self._lease = gateway.post("/lease/grant", {"TTL": self._settings.lease_s})["ID"]
        hub.spawn(self._keep_alive, lease)
        put = {"request_put": {"key": self._outbox, "value": _b64("{}"), "lease": lease}}
        answer = gateway.post("/kv/txn", {"compare": [_is_free(self._outbox)], "success": [put]})
        if not answer.get("succeeded"):
            raise _Unfit(f'another controller is called "{self._settings.name}", or was just now')
        revision = int(answer["header"]["revision"])
        # Messages are for those who were there when they were sent.
        entries = tuple(
            x for x in self._snapshot(gateway, revision) if not x.key.startswith("mail/")
        )
        self._commits = hub.Queue()
        hub.spawn(self._write, lease, revision, self._commits)
        return revision, Joined(secret, epoch, entries)

    def _found_cluster(self, gateway: _Gateway) -> tuple[bytes, int]:
        key = self._key("cluster")
        charter = {"format": FORMAT, "secret": secrets.token_hex(32), "epoch": int(time.time())}
        put = {"request_put": {"key": key, "value": _b64(json.dumps(charter))}}
        gateway.post("/kv/txn", {"compare": [_is_free(key)], "success": [put]})
        [found] = gateway.post("/kv/range", {"key": key}).get("kvs", ())
        try:
            charter = json.loads(b64decode(found["value"]))
            if charter["format"] == FORMAT:
                return bytes.fromhex(str(charter["secret"])), int(str(charter["epoch"]))
        except (KeyError, TypeError, ValueError):
            pass
        raise _Unfit(
            f"{self._prefix}cluster is not in format {FORMAT}; a newer Signalbox may read it"
        )

    def _snapshot(self, gateway: _Gateway, revision: int) -> Iterator[Entry]:
        query = {**self._all, "revision": revision, "limit": _SNAPSHOT_KEYS}
        while True:
            answer = gateway.post("/kv/range", query, timeout_s=10 * _TIMEOUT_S)
            yield from map(self._entry, answer.get("kvs", ()))
            if not answer.get("more"):
                return
            query["key"] = b64encode(b64decode(answer["kvs"][-1]["key"]) + b"\0").decode()

    def _watch(self, gateway: _Gateway, revision: int) -> None:
        """Return when our lease is gone, or etcd has compacted what we have yet to see."""
        outbox = f"mail/{self._settings.name}"
        while self._lease:
            request = {"create_request": {**self._all, "start_revision": revision + 1}}
            with (
                contextlib.suppress(*_FAILURES),
                gateway.session.post(
                    f"{gateway.url}/v3/watch", json=request, stream=True, timeout=_SILENCE_S
                ) as stream,
            ):
                for line in filter(None, stream.iter_lines(chunk_size=None)):
                    result = json.loads(line).get("result", {})
                    if result.get("canceled") or not self._lease:
                        return
                    events = result.get("events", ())
                    entries = (self._entry(x["kv"], x.get("type") == "DELETE") for x in events)
                    for revision, group in groupby(entries, lambda entry: entry.revision):
                        stored = Stored(tuple(group))
                        if Entry(outbox, None, revision) in stored.entries:
                            return
                        self._tell(stored)
            gateway.move_on()

    def _keep_alive(self, lease: str) -> None:
        gateway = _Gateway(self._settings)
        while self._lease == lease:
            try:
                answer = gateway.post("/lease/keepalive", {"ID": lease})
                if "TTL" not in answer["result"] and self._lease == lease:
                    self._lease = None
            except (*_FAILURES, KeyError) as error:
                self._complain(gateway, error)
                gateway.move_on()
            else:
                hub.sleep(self._settings.lease_s / 6)

    def _write(self, lease: str, joined_at: int, commits: Any) -> None:
        """Our outbox counts our batches: one that is sent twice lands once, and none late."""
        gateway = _Gateway(self._settings)
        while self._lease == lease:
            try:
                batch: Commit = commits.get(timeout=_SILENCE_S)
            except hub.QueueEmpty:
                continue
            guards = [
                {"key": self._outbox, "target": "CREATE", "create_revision": joined_at},
                {"key": self._outbox, "target": "VERSION", "version": batch.serial},
            ]
            transaction = {"compare": guards, "success": list(self._operations(batch, lease))}
            while self._lease == lease:
                with contextlib.suppress(*_FAILURES):
                    gateway.post("/kv/txn", transaction)
                    break
                gateway.move_on()

    def _operations(self, batch: Commit, lease: str) -> Iterator[dict[str, Any]]:
        def put(key: str, text: str, lease: str | int) -> dict[str, Any]:
            return {"request_put": {"key": key, "value": _b64(text), "lease": lease}}

        for key, text in batch.puts.items():
            if text is None:
                yield {"request_delete_range": {"key": self._key(key)}}
            else:
                yield put(self._key(key), text, lease if key.startswith("members/") else 0)
        for key, text in batch.claims.items():
            claim = put(self._key(key), text, lease)
            yield {"request_txn": {"compare": [_is_free(self._key(key))], "success": [claim]}}
        yield put(self._outbox, batch.outbox, lease)

    def _key(self, name: str) -> str:
        return _b64(self._prefix + name)

    def _entry(self, pair: dict[str, str], deleted: bool = False) -> Entry:
        key, text = (b64decode(pair.get(x, "")).decode(errors="replace") for x in ("key", "value"))
        return Entry(
            key.removeprefix(self._prefix), None if deleted else text, int(pair["mod_revision"])
        )

    def _complain(self, gateway: _Gateway, error: Exception) -> None:
        if self._complaints.allow(None, time.monotonic()):
            cause = str(error) if isinstance(error, _Unfit) else root_cause(error)
            if gateway.url.startswith("https:") and any(sign in cause for sign in _HUNG_UP):
                cause = f"it hung up, as it does when it refuses our certificate ({cause})"
            log.warning("etcd at %s: %s; trying on", gateway.url, cause)
