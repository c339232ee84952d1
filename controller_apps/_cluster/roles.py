"""Ask one switch for a role, as master or as slave, and notice when it gives none."""

from controller_apps._core.context import Context
from controller_apps._core.messages import PortStatus, RoleReply, SetRole

PATIENCE_S = 5.0
# A request to be slave fails if a new master comes between it and our question, but not this often.
_MAX_TRIES = 8
_GENERATIONS = 2**64


def is_later(first: int, second: int) -> bool:
    """As a switch compares two generation ids, which wrap around."""
    return (second - first) % _GENERATIONS >= _GENERATIONS // 2


def overtaking(seen: int, generation: int) -> int:
    """Our generation, moved to the epoch after that of `seen`.

    It keeps its revision, so a successor that overtakes the same id, or ours, is later than we are.
    """
    return (((seen >> 32) + 1 << 32) + generation % 2**32) % _GENERATIONS


class Connection:
    """`asked` is the generation of the key under which we are master, or have asked to be.

    `deadline` runs from our first request until the switch has given the role that we want, and
    `objection` is what it has said instead.
    """

    def __init__(self, switch: int, ports: dict[int, PortStatus]) -> None:
        self.ports = ports
        self.asked: int | None = None
        self.master = False
        self.deadline: float | None = None
        self.objection: str | None = None
        self._switch = switch
        self._sent: int | None = None
        self._tries = 0
        self._enquiring = False

    def be_master(self, context: Context, generation: int, sent_as: int) -> None:
        self.asked, self._sent = generation, sent_as
        self._request(context, SetRole(self._switch, True, sent_as))

    def be_slave(self, context: Context) -> None:
        """A slave must name the switch's own generation, so we ask for that first."""
        self.asked, self.master = None, False
        if not self._enquiring and self._may_try():
            self._enquiring = True
            self._request(context, SetRole(self._switch))

    def start_again(self, context: Context) -> None:
        self._settle()
        self._enquiring = False
        self.be_slave(context)

    def on_reply(self, context: Context, reply: RoleReply) -> bool:
        """Say whether it gives us the role that we were waiting for."""
        self._enquiring = False
        if self.asked is None and not reply.slave:
            if self._may_try():
                self._request(context, SetRole(self._switch, False, reply.generation))
            return False
        if self.asked is not None:
            if self.master or not reply.master or reply.generation != self._sent:
                return False
            self.master = True
        self._settle()
        return True

    def _may_try(self) -> bool:
        self._tries += 1
        if self._tries > _MAX_TRIES:
            self.objection = self.objection or "it answers with another role"
        return self._tries <= _MAX_TRIES

    def _request(self, context: Context, request: SetRole) -> None:
        context.commands.append(request)
        if self.deadline is None:
            self.deadline = context.now + PATIENCE_S

    def _settle(self) -> None:
        self.deadline, self.objection, self._tries = None, None, 0
