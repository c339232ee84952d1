"""A member's side of the shared store: its own writes in batches, and everyone else's as they come.

The store puts all batches in one order, and shows them to every member in that order.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from controller_apps._cluster import records
from controller_apps._cluster.records import Emit, Holder, Message, Outbox, Referred
from controller_apps._core.context import Context, log
from controller_apps._core.messages import Commit, Entry
from controller_apps._core.timing import RateLimit

HEARTBEAT_S = 0.4
# etcd takes 128 operations, and 1.5 MB, in one transaction.
_MAX_PUTS, _MAX_CLAIMS = 80, 40
_MAX_MESSAGES = 500
_MAX_FRAME_BYTES = 200_000


class Change(NamedTuple):
    """`record` None is a deletion."""

    kind: str
    name: str
    record: Any
    revision: int
    own: bool


class Store:
    """One batch is under way at a time. What changes meanwhile is merged into the next."""

    def __init__(self, context: Context, name: str, lease_s: float) -> None:
        self.name = name
        self.context = context
        self._lease_s = lease_s
        self._serial = 0
        self._records: dict[str, object] = {}  # as they will be once our writes have landed
        self._puts: dict[str, object] = {}
        self._claims: dict[str, None] = {}
        self._messages: deque[tuple[str, Message]] = deque()
        self._frame_bytes = 0
        self._under_way: set[str] | None = None
        self._sent_at = context.now
        self._complaints: RateLimit[None] = RateLimit(per_second=0.1, burst=3)

    @property
    def cut_off(self) -> bool:
        return self._under_way is not None and self.context.now > self._sent_at + self._lease_s

    @property
    def ready(self) -> bool:
        """Whether `flush` would send what is given now."""
        return self._under_way is None

    @property
    def room(self) -> int:
        """How many more messages would leave with the next batch."""
        return max(0, _MAX_MESSAGES - len(self._messages))

    def is_unconfirmed(self, key: str) -> bool:
        return key in self._puts or key in self._claims or key in (self._under_way or ())

    def put(self, key: str, record: object) -> None:
        self._puts[key] = record
        self._remember(key, record)

    def known(self, prefix: str = "") -> Iterator[Change]:
        """Every record, our own too, as a member that joins would find it."""
        for key, record in self._records.items():
            if key.startswith(prefix):
                kind, _, name = key.partition("/")
                yield Change(kind, name, record, 0, own=False)

    def claim(self, key: str) -> None:
        """Become the key's `Holder`, unless it has one by then."""
        if not self.is_unconfirmed(key):
            self._claims[key] = None

    def send(self, reader: str | None, message: Message) -> None:
        """Frames are dropped, as on any link, when too many wait."""
        if reader is None:
            return
        if isinstance(message, Emit | Referred):
            if self._frame_bytes > _MAX_FRAME_BYTES or self.cut_off:
                return
            self._frame_bytes += len(message.frame) + 100
        self._messages.append((reader, message))

    def read(self, entries: Iterable[Entry]) -> Iterator[Change]:
        """One revision. What a write of ours will replace anyway is left out."""
        entries = list(entries)
        own = any(entry.key == f"mail/{self.name}" for entry in entries)
        if own:
            self._under_way = None
        for key, text, revision in entries:
            kind, _, name = key.partition("/")
            try:
                record = None if text is None else records.decode(key, text)
            except ValueError:
                self.complain(key)
                continue
            is_last = not self.is_unconfirmed(key)
            if is_last and kind != "mail":
                self._remember(key, record)
            if own or is_last or kind in ("masters", records.LEADER):
                yield Change(kind, name, record, revision, own)

    def _remember(self, key: str, record: object) -> None:
        if record is None:
            self._records.pop(key, None)
        else:
            self._records[key] = record

    def complain(self, key: str) -> None:
        if self._complaints.allow(None, self.context.now):
            log.warning("etcd: ignored %s, which is not in format %d", key, records.FORMAT)

    def flush(self) -> None:
        now = self.context.now
        has_news = self._puts or self._claims or self._messages
        if not self.ready or not (has_news or now >= self._sent_at + HEARTBEAT_S):
            return
        puts = {key: self._puts.pop(key) for key in list(islice(self._puts, _MAX_PUTS))}
        claims = list(islice(self._claims, _MAX_CLAIMS))
        for key in claims:
            del self._claims[key]
        messages = [
            self._messages.popleft() for _ in range(min(len(self._messages), _MAX_MESSAGES))
        ]
        outbox = Outbox()
        for reader, message in messages:
            outbox.add(reader, message)
        frames = (x.frame for _, x in messages if isinstance(x, Emit | Referred))
        self._frame_bytes -= sum(len(frame) + 100 for frame in frames)
        self._under_way, self._sent_at = {*puts, *claims}, now
        self._serial += 1
        self.context.commands.append(
            Commit(
                self._serial,
                {key: None if r is None else records.encode(key, r) for key, r in puts.items()},
                {key: records.encode(key, Holder(self.name)) for key in claims},
                records.encode("mail", outbox),
            )
        )
