"""Watch other members' beacons, and have etcd expel one that has died before its lease runs out.

A beacon that falls silent is only a reason to ask. We write a doubt into etcd, which its member
deletes if it lives. A little later one transaction expels the member, unless it has answered or
written anything since. So nobody can expel a member who could not write to etcd anyway.
"""

import contextlib
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from controller_apps._beacon import greets, is_absent, is_in_reach
from controller_apps._cluster import records
from controller_apps._core.context import log
from controller_apps._core.messages import Entry
from controller_apps._etcd_gateway import FAILURES, Gateway, created_at, delete, put, refusal
from controller_apps._openflow.framework import hub
from netmodel.shared import ClusterSettings

_KNOCK_S = 0.1
_ANSWER_S = 0.3
# Each member watches the next few by name, so the work does not grow with the cluster.
_WATCHED = 3
_FIRST_RETRY_S, _COMPLAIN_AT_S, _LAST_RETRY_S = 0.25, 4.0, 32.0


@dataclass
class _Peer:
    name: str
    beacon: records.BeaconRecord
    joined_at: int
    round_trip_s: float = float("inf")


class Lookout:
    """It works for as long as one lease of ours `lasts`. `key` gives a name as etcd has it."""

    def __init__(
        self,
        settings: ClusterSettings,
        key: Callable[[str], str],
        lease: str,
        joined_at: int,
        lasts: Callable[[], bool],
    ) -> None:
        self._settings = settings
        self._key = key
        self._doubts_of_us = f"doubts/{lease}/"
        self._is_member = created_at(key(f"mail/{settings.name}"), joined_at)
        self._lasts = lasts
        self._beacons: dict[str, tuple[records.BeaconRecord, int]] = {}
        self._watched: dict[str, _Peer] = {}

    def read(self, entries: Iterable[Entry]) -> None:
        for key, text, revision in entries:
            if text is not None and key.startswith(self._doubts_of_us):
                hub.spawn(self._answer, key)
            elif key.startswith("beacons/") and self._settings.watch:
                name = key.removeprefix("beacons/")
                self._beacons.pop(name, None)
                with contextlib.suppress(ValueError):
                    if text and (beacon := records.decode(key, text)):
                        self._beacons[name] = beacon, revision
                self._choose()

    def _choose(self) -> None:
        me, before, self._watched = self._settings.name, self._watched, {}
        for name in sorted(self._beacons.keys() - {me}, key=lambda x: (x < me, x))[:_WATCHED]:
            peer, (beacon, revision) = before.get(name), self._beacons[name]
            if peer is None or peer.joined_at != revision:
                peer = _Peer(name, beacon, revision)
                hub.spawn(self._watch, peer)
            self._watched[name] = peer

    def _watches(self, peer: _Peer) -> bool:
        return self._lasts() and self._watched.get(peer.name) is peer

    def _watch(self, peer: _Peer) -> None:
        gateway = Gateway(self._settings)
        while self._await_greeting(peer):
            log.info("cluster: watching %s", peer.name)
            while self._watches(peer) and not self._is_absent(peer):
                hub.sleep(_KNOCK_S)
            while self._watches(peer):
                try:
                    self._doubt(gateway, peer)
                    break
                except (*FAILURES, KeyError) as error:
                    if refusal(error):
                        break
                    gateway.move_on()
            hub.sleep(_FIRST_RETRY_S)

    def _await_greeting(self, peer: _Peer) -> bool:
        """Only a beacon that we have reached can be missed: a firewall is no sign of death."""
        wait_s = _FIRST_RETRY_S
        while self._watches(peer):
            started = time.monotonic()
            if is_in_reach(peer.beacon) and greets(peer.beacon):
                peer.round_trip_s = min(peer.round_trip_s, time.monotonic() - started)
                return True
            if wait_s == _COMPLAIN_AT_S:
                log.warning(
                    "cluster: cannot watch %s at %s port %d, so its death would go unnoticed "
                    "until its lease ends; see `watch_host` and `watch_port`",
                    *(peer.name, peer.beacon.host, peer.beacon.port),
                )
            hub.sleep(wait_s)
            wait_s = min(2 * wait_s, _LAST_RETRY_S)
        return False

    def _is_absent(self, peer: _Peer) -> bool:
        started = time.monotonic()
        if is_absent(peer.beacon, _KNOCK_S + 2 * peer.round_trip_s):
            return True
        peer.round_trip_s = min(peer.round_trip_s, time.monotonic() - started)
        return False

    def _doubt(self, gateway: Gateway, peer: _Peer) -> None:
        doubt = self._key(f"doubts/{peer.beacon.lease}/{self._settings.name}")
        outbox, started = self._key(f"mail/{peer.name}"), time.monotonic()
        asked = gateway.post("/kv/txn", {"success": [put(doubt, "{}", peer.beacon.lease)]})
        revision, now = int(asked["header"]["revision"]), time.monotonic()
        # The answer takes a write like ours, from a member that may be far from etcd.
        deadline = now + _ANSWER_S + (now - started) + 2 * peer.round_trip_s
        while (now := time.monotonic()) < deadline:
            if not self._is_absent(peer):
                return
            hub.sleep(max(0, min(now + _KNOCK_S, deadline) - time.monotonic()))
        unanswered = [
            self._is_member,
            {"key": doubt, "target": "MOD", "mod_revision": revision},
            {"key": outbox, "target": "MOD", "result": "LESS", "mod_revision": revision},
            {
                "key": outbox,
                "target": "CREATE",
                "result": "LESS",
                "create_revision": peer.joined_at + 1,
            },
        ]
        # Without its outbox a member can write nothing more, whatever becomes of the revocation.
        verdict = gateway.post("/kv/txn", {"compare": unanswered, "success": [delete(outbox)]})
        if verdict.get("succeeded"):
            log.warning("cluster: %s answers neither us nor etcd; ending its lease", peer.name)
            gateway.post("/lease/revoke", {"ID": peer.beacon.lease})

    def _answer(self, doubt: str) -> None:
        gateway = Gateway(self._settings)
        for _ in self._settings.etcd:
            with contextlib.suppress(*FAILURES):
                gateway.post("/kv/txn", {"success": [delete(self._key(doubt))]})
                break
            gateway.move_on()
        log.info("cluster: %s has missed us, and we have answered", doubt.split("/", 2)[2])
