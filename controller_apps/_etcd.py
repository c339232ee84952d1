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

from controller_apps._beacon import Beacon
from controller_apps._cluster.records import FORMAT, encode
from controller_apps._cluster.store import TooLarge
from controller_apps._core.context import log
from controller_apps._core.messages import Commit, Entry, Event, Expelled, Joined, Stored
from controller_apps._core.timing import RateLimit
from controller_apps._etcd_gateway import (
    FAILURES,
    RETRY_S,
    TIMEOUT_S,
    Gateway,
    Refusal,
    b64,
    created_at,
    delete,
    is_free,
    put,
    refusal,
)
from controller_apps._lookout import Lookout
from controller_apps._openflow.framework import hub
from controller_apps._startup import check_tls
from netmodel.shared import ClusterSettings, root_cause

# Our own heartbeats come back on the watch, so one that is silent for this long is broken.
_SILENCE_S = 2.0
_SNAPSHOT_KEYS = 2000
_REFUSED_S = 1.0
# A large transaction is given time to travel, or it would be cut short every time.
_SLOWEST_BYTES_PER_S = 100_000

# In TLS 1.3 a client is refused after its own part of the handshake, and may miss the alert.
_HUNG_UP = ("EOF", "reset by peer", "Broken pipe", "closed connection", "ALERT_")


class _Unfit(Exception):
    """We cannot join now, for a reason that the log should give."""


class Etcd:
    """`tell` gets `Joined`, then `Stored` for each revision, until `Expelled`, and so on."""

    def __init__(self, settings: ClusterSettings, tell: Callable[[Event], None]) -> None:
        check_tls(settings)
        self._settings = settings
        self._tell = tell
        self._prefix = settings.prefix.rstrip("/") + "/"
        self._outbox = self._key(f"mail/{settings.name}")
        self._all = {"key": b64(self._prefix), "range_end": b64(self._prefix[:-1] + "0")}
        self._lease: str | None = None
        self._has_left = False
        self._beacon: Beacon | None = None
        self._commits = hub.Queue()
        self._complaints: RateLimit[None] = RateLimit(per_second=0.1, burst=len(settings.etcd))

    def start(self) -> None:
        hub.spawn(self._run)

    def commit(self, batch: Commit) -> None:
        self._commits.put(batch)

    def leave(self) -> None:
        """Spare the others the wait for our lease to run out, and do not join again."""
        self._has_left = True
        self._revoke()

    def _revoke(self) -> None:
        lease, self._lease = self._lease, None
        gateway = Gateway(self._settings)
        for _ in self._settings.etcd if lease else ():
            with contextlib.suppress(*FAILURES):
                gateway.post("/lease/revoke", {"ID": lease})
                return
            gateway.move_on()

    def _run(self) -> None:
        gateway = Gateway(self._settings)
        while not self._has_left:
            try:
                revision, joined, lookout = self._join(gateway)
            except (*FAILURES, _Unfit) as error:
                self._complain(gateway, error)
                self._revoke()
                gateway.move_on()
                hub.sleep(2 * RETRY_S)
                continue
            log.info("joined the cluster as %s", self._settings.name)
            self._tell(joined)
            self._watch(gateway, revision, lookout)
            if not self._has_left:
                log.warning("lost the lease in etcd; giving up every switch, and joining again")
            self._tell(Expelled())
            self._revoke()

    def _join(self, gateway: Gateway) -> tuple[int, Joined, Lookout]:
        secret, epoch = self._found_cluster(gateway)
        lease = self._lease = gateway.post("/lease/grant", {"TTL": self._settings.lease_s})["ID"]
        hub.spawn(self._keep_alive, lease)
        puts = [put(self._outbox, "{}", lease), *self._show_beacon(lease)]
        answer = gateway.post("/kv/txn", {"compare": [is_free(self._outbox)], "success": puts})
        if not answer.get("succeeded"):
            raise _Unfit(f'another controller is called "{self._settings.name}", or was just now')
        revision = int(answer["header"]["revision"])
        # Messages are for those who were there when they were sent.
        entries = tuple(
            x for x in self._snapshot(gateway, revision) if not x.key.startswith("mail/")
        )
        self._commits = hub.Queue()
        hub.spawn(self._write, lease, revision, self._commits)
        lookout = Lookout(self._settings, self._key, lease, revision, lambda: self._lease == lease)
        lookout.read(entries)
        return revision, Joined(secret, epoch, entries), lookout

    def _show_beacon(self, lease: str) -> Iterator[dict[str, Any]]:
        if not self._settings.watch:
            return
        try:
            self._beacon = self._beacon or Beacon(self._settings)
        except OSError as error:
            log.warning(
                "cluster: other members cannot watch this one (%s); "
                "see `watch_host` and `watch_port`",
                root_cause(error),
            )
            return
        key, record = f"beacons/{self._settings.name}", self._beacon.record(lease)
        yield put(self._key(key), encode(key, record), lease)

    def _found_cluster(self, gateway: Gateway) -> tuple[bytes, int]:
        key = self._key("cluster")
        charter = {"format": FORMAT, "secret": secrets.token_hex(32), "epoch": int(time.time())}
        founding = put(key, json.dumps(charter))
        gateway.post("/kv/txn", {"compare": [is_free(key)], "success": [founding]})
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

    def _snapshot(self, gateway: Gateway, revision: int) -> Iterator[Entry]:
        query = {**self._all, "revision": revision, "limit": _SNAPSHOT_KEYS}
        while True:
            answer = gateway.post("/kv/range", query, timeout_s=10 * TIMEOUT_S)
            yield from map(self._entry, answer.get("kvs", ()))
            if not answer.get("more"):
                return
            query["key"] = b64encode(b64decode(answer["kvs"][-1]["key"]) + b"\0").decode()

    def _watch(self, gateway: Gateway, revision: int, lookout: Lookout) -> None:
        """Return when our lease is gone, or etcd has compacted what we have yet to see."""
        outbox = f"mail/{self._settings.name}"
        while self._lease:
            request = {"create_request": {**self._all, "start_revision": revision + 1}}
            with (
                contextlib.suppress(*FAILURES),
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
                        lookout.read(stored.entries)
                        self._tell(stored)
            gateway.move_on()

    def _keep_alive(self, lease: str) -> None:
        gateway = Gateway(self._settings)
        while self._lease == lease:
            try:
                answer = gateway.post("/lease/keepalive", {"ID": lease})
                if "TTL" not in answer["result"] and self._lease == lease:
                    self._lease = None
            except (*FAILURES, KeyError) as error:
                self._complain(gateway, error)
                gateway.move_on()
            else:
                hub.sleep(self._settings.lease_s / 6)

    def _write(self, lease: str, joined_at: int, commits: Any) -> None:
        """Our outbox counts our batches: one that is sent twice lands once, and none late."""
        gateway = Gateway(self._settings)
        while self._lease == lease:
            try:
                batch: Commit = commits.get(timeout=_SILENCE_S)
            except hub.QueueEmpty:
                continue
            guards = [
                created_at(self._outbox, joined_at),
                {"key": self._outbox, "target": "VERSION", "version": batch.serial},
            ]
            transaction = {"compare": guards, "success": list(self._operations(batch, lease))}
            while self._lease == lease and not self._send(gateway, lease, batch, transaction):
                gateway.move_on()

    def _send(
        self, gateway: Gateway, lease: str, batch: Commit, transaction: dict[str, Any]
    ) -> bool:
        """Say whether the batch is dealt with."""
        size = len(batch.outbox) + sum(len(text or "") for text in batch.puts.values())
        try:
            gateway.post("/kv/txn", transaction, TIMEOUT_S + size / _SLOWEST_BYTES_PER_S)
        except FAILURES as error:
            if self._lease != lease or not (refused := refusal(error)):
                return False
            kind, words = refused
            if kind is Refusal.FULL:
                # Nobody could take our switches or join, so we keep the lease, as in an outage.
                self._complain(gateway, error)
                hub.sleep(_REFUSED_S)
                return False
            if kind is Refusal.FINAL:
                log.error("etcd at %s refuses our writes: %s", gateway.url, words)
                hub.sleep(_REFUSED_S)  # the next lease may fare no better
                if self._lease == lease:
                    self._revoke()
            else:
                self._tell(TooLarge((), batch.serial, kind is Refusal.OPERATIONS))
        return True

    def _operations(self, batch: Commit, lease: str) -> Iterator[dict[str, Any]]:
        for key, text in batch.puts.items():
            if text is None:
                yield delete(self._key(key))
            else:
                yield put(self._key(key), text, lease if key.startswith("members/") else 0)
        for key, text in batch.claims.items():
            claim = put(self._key(key), text, lease)
            yield {"request_txn": {"compare": [is_free(self._key(key))], "success": [claim]}}
        yield put(self._outbox, batch.outbox, lease)

    def _key(self, name: str) -> str:
        return b64(self._prefix + name)

    def _entry(self, pair: dict[str, str], deleted: bool = False) -> Entry:
        key, text = (b64decode(pair.get(x, "")).decode(errors="replace") for x in ("key", "value"))
        return Entry(
            key.removeprefix(self._prefix), None if deleted else text, int(pair["mod_revision"])
        )

    def _complain(self, gateway: Gateway, error: Exception) -> None:
        if self._complaints.allow(None, time.monotonic()):
            cause = str(error) if isinstance(error, _Unfit) else root_cause(error)
            if refused := refusal(error):
                cause = refused[1]
            if gateway.url.startswith("https:") and any(sign in cause for sign in _HUNG_UP):
                cause = f"it hung up, as it does when it refuses our certificate ({cause})"
            log.warning("etcd at %s: %s; trying on", gateway.url, cause)
