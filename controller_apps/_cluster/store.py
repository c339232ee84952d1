"""A member's side of the shared store: its own writes in batches, and everyone else's as they come.

The store puts all batches in one order, and shows them to every member in that order.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from controller_apps._cluster import records
from controller_apps._cluster.records import Emit, Holder, Message, Outbox, Referred
from controller_apps._core.context import Context, log
from controller_apps._core.messages import Commit, Entry, Stored
from controller_apps._core.timing import RateLimit

HEARTBEAT_S = 0.4
# Unless it is told otherwise, etcd takes 128 operations and 1.5 MB in one transaction.
_MAX_OPERATIONS, _MAX_BYTES = 120, 1_000_000
_BYTES_PER_OPERATION = 100  # for the prefix of its key, and etcd's framing
_MAX_MESSAGES = 500
_MAX_FRAME_BYTES = 200_000


class Change(NamedTuple):
    """`record` None is a deletion."""

    kind: str
    name: str
    record: Any
    revision: int
    own: bool


@dataclass(frozen=True)
class TooLarge(Stored):
    """No revision: the store has refused batch `serial` for its operations, or else its bytes."""

    serial: int
    operations: bool


class _Batch(NamedTuple):
    puts: dict[str, object]
    claims: dict[str, None]
    messages: list[tuple[str, Message]]
    bytes: int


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
        # Messages that did not fit. No record may pass them, or an answer could undo later news.
        self._left_over = 0
        self._under_way: _Batch | None = None
        self._max_operations, self._max_bytes = _MAX_OPERATIONS, _MAX_BYTES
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
        return 0 if self._left_over else max(0, _MAX_MESSAGES - len(self._messages))

    def is_unconfirmed(self, key: str) -> bool:
        if key in self._puts or key in self._claims:
            return True
        batch = self._under_way
        return batch is not None and (key in batch.puts or key in batch.claims)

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
            self._frame_bytes += _frame_bytes([(reader, message)])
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
        claims = islice(self._claims, max(1, self._max_operations // 3))
        claimed, size = self._encode(claims, lambda _: Holder(self.name), 0)
        puts = islice(self._puts, 0 if self._left_over else self._max_operations - len(claimed))
        texts, size = self._encode(puts, self._puts.get, size)
        messages, outbox = self._take_messages(size)
        self._under_way = _Batch(
            {key: self._puts.pop(key) for key in texts},
            {key: self._claims.pop(key) for key in claimed},
            messages,
            size + len(outbox.encode()),
        )
        self._serial, self._sent_at = self._serial + 1, now
        held = {key: text for key, text in claimed.items() if text}
        self.context.commands.append(Commit(self._serial, texts, held, outbox))

    def on_too_large(self, refusal: TooLarge) -> None:
        """Batches are half as large from now on. What is too large by itself is left out."""
        if (batch := self._under_way) is None or refusal.serial != self._serial:
            return
        self._under_way, self._serial = None, self._serial - 1
        operations = len(batch.puts) + len(batch.claims)
        if operations + len(batch.messages) <= 1 or (refusal.operations and operations <= 1):
            self._leave_out(batch, refusal)
            return
        if refusal.operations:
            self._max_operations = operations // 2
        else:
            self._max_bytes = batch.bytes // 2
        log.warning(
            "etcd refused a transaction as too large; sending at most %d keys and %d bytes in one",
            self._max_operations,
            self._max_bytes,
        )
        self._puts, self._claims = batch.puts | self._puts, batch.claims | self._claims
        self._messages.extendleft(reversed(batch.messages))
        self._left_over += len(batch.messages)
        self._frame_bytes += _frame_bytes(batch.messages)

    def _leave_out(self, batch: _Batch, refusal: TooLarge) -> None:
        for key in batch.puts.keys() - self._puts.keys():
            self._remember(key, None)
        if self._complaints.allow(None, self.context.now):
            log.error(
                "left out %s, of %d bytes, so other members do not know of it; raise etcd's %s",
                next(iter(batch.puts | batch.claims), "a message"),
                batch.bytes,
                "--max-txn-ops" if refusal.operations else "--max-request-bytes",
            )

    def _encode(
        self, keys: Iterable[str], record_of: Callable[[str], object], size: int
    ) -> tuple[dict[str, str | None], int]:
        """As many as fit a batch that has `size` bytes already. An empty batch takes any one."""
        texts = {}
        for key in keys:
            record = record_of(key)
            text = None if record is None else records.encode(key, record)
            more = len(f"{key}{text}".encode()) + _BYTES_PER_OPERATION
            if size and size + more > self._max_bytes:
                break
            texts[key], size = text, size + more
        return texts, size

    def _take_messages(self, size: int) -> tuple[list[tuple[str, Message]], str]:
        """As `_encode`, with the text of their outbox."""
        messages = list(islice(self._messages, _MAX_MESSAGES))
        due = self._left_over or len(messages)
        while True:
            outbox = Outbox()
            for reader, message in messages:
                outbox.add(reader, message)
            text = records.encode("mail", outbox)
            if len(messages) <= (not size) or size + len(text.encode()) <= self._max_bytes:
                break
            del messages[len(messages) // 2 :]
        for _ in messages:
            self._messages.popleft()
        self._left_over = max(0, due - len(messages))
        self._frame_bytes -= _frame_bytes(messages)
        return messages, text


def _frame_bytes(messages: Iterable[tuple[str, Message]]) -> int:
    return sum(len(x.frame) + 100 for _, x in messages if isinstance(x, Emit | Referred))
