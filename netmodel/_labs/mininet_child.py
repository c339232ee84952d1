"""The program that runs a user's Mininet script, and writes down the network that it builds.

The script gets the real Mininet, so its classes, port numbers and addresses are what they would be.
But no command runs, no signal is sent and no socket is used, and the script ends at the moment
that it would start the network. This guards against accidents, not against a hostile script.
"""

import inspect
import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import traceback
import types
from contextlib import suppress
from ipaddress import ip_interface
from pathlib import Path
from typing import Any, NoReturn

_REFUSED = (
    *("socket.connect", "socket.bind", "socket.sendto", "socket.sendmsg", "socket.getaddrinfo"),
    *("socket.gethostbyname", "os.exec", "os.posix_spawn", "pty.spawn"),
)
_USES_OF_A_NETWORK = ("start", "stop", "ping", "pingFull", "iperf", "waitConnected", "monitor")
_SYSTEM = ("/proc/", "/sys/", "/etc/", "/dev/net/")
_ROUTERS = r"(?i)router|^(r|gw|fw)\d|\bnat\d*\b"
_OPTIONS = ("label", "lat", "lon", "x", "y", "rule_ms")


class _LastLine(io.TextIOBase):
    """Stands for standard error, whose last words often say why a script gave up."""

    text = ""

    def write(self, text: str) -> int:
        self.text = (text.strip().splitlines() or [self.text])[-1]
        return len(text)


class _Reader:
    def __init__(self, order: dict[str, Any], answer: Path) -> None:
        self.path, self.text, self.choice = order["path"], order["text"], order["choice"]
        self.limit_s, self.answer = order["limit_s"], answer
        self.nets: list[Any] = []
        self.topos: list[Any] = []
        self.notes: list[str] = []
        self.kind = "Mininet script"
        self.stderr = sys.stderr = _LastLine()

    def run(self) -> NoReturn:
        _disarm_python()
        _disarm_mininet()
        self._watch()
        sys.path[0] = str(Path(self.path).parent)
        is_topo = bool(re.match(r"[^\W\d]", self.choice))
        module = types.ModuleType("custom" if is_topo else "__main__")
        module.__file__, sys.modules[module.__name__] = self.path, module
        signal.alarm(self.limit_s)
        try:
            sys.argv = [self.path, *shlex.split("" if is_topo else self.choice)]
            self._execute(vars(module))
            if not is_topo:
                self._finish_with_any()
            self._finish(self._from_topo(vars(module), self.choice if is_topo else ""))
        except BaseException as error:
            line, problem = self._explain(error)
            # Commands answer nothing here, which may upset what follows the building.
            if built := self._built():
                self.notes.append(f"after building the network, line {line} failed: {problem}")
                self._finish(built[-1])
            self._write({"line": line, "problem": problem})

    def _execute(self, names: dict[str, Any]) -> None:
        try:
            exec(compile(self.text, self.path, "exec", dont_inherit=True), names)
        except SystemExit as error:
            if error.code and "topos" not in names:
                raise

    def _watch(self) -> None:
        from mininet.cli import CLI
        from mininet.net import Mininet
        from mininet.topo import Topo

        def at_use(net: Any, *_: Any, **__: Any) -> None:
            if net.links or net.topo or any(x.link for n in net.switches for x in n.intfList()):
                self._finish(net)

        def at_sleep(_: float) -> None:
            for net in self._built():
                at_use(net)

        def at_alarm(_: int, frame: Any) -> None:
            problem = f"still running after {self.limit_s} s"
            self._write({"line": self._line(traceback.extract_stack(frame)), "problem": problem})

        _before(Mininet, "__init__", lambda net, *_, **__: self.nets.append(net))
        _before(Topo, "__init__", lambda topo, *_, **__: self.topos.append(topo))
        for name in _USES_OF_A_NETWORK:
            setattr(Mininet, name, at_use)
        CLI.__init__ = lambda _, mininet, *__, **___: at_use(mininet)
        time.sleep = at_sleep  # type: ignore[assignment]
        signal.signal(signal.SIGALRM, at_alarm)

    def _built(self) -> list[Any]:
        return [net for net in self.nets if getattr(net, "built", False) and net.links]

    def _finish_with_any(self) -> None:
        for net in reversed(self.nets):
            if getattr(net, "switches", None) or getattr(net, "links", None):
                self._finish(net)

    def _from_topo(self, names: dict[str, Any], choice: str) -> Any:
        """From `topos`, or else the `Topo` that the script made, or else its only class."""
        from mininet.net import Mininet
        from mininet.topo import Topo
        from mininet.util import splitArgs

        own = {
            name: x
            for name, x in names.items()
            if inspect.isclass(x) and issubclass(x, Topo) and x.__module__ == names["__name__"]
        }
        leaves = {name: x for name, x in own.items() if not x.__subclasses__()}
        offered = names.get("topos") or leaves
        name, args, options = splitArgs(choice or next(iter(offered), ""))
        if not choice and self.topos and "topos" not in names:
            name, topo = type(self.topos[-1]).__name__, self.topos[-1]
        elif not offered:
            raise _Refusal("it builds no Mininet network, and defines no Topo class")
        elif name not in own | offered or (not choice and len(offered) > 1):
            example = f"{Path(self.path).name}#{next(iter(offered))}"
            raise _Refusal(f"choose a topology from {', '.join(offered)}, as in {example}")
        else:
            try:
                topo = (own | offered)[name](*args, **options)
            except TypeError as error:
                if "required" not in str(error) or self._line(_stack(error)):
                    raise
                example = f"{Path(self.path).name}#{name},4"
                raise _Refusal(f"{error}; give arguments as in {example}") from None
        self.kind = f"Mininet Topo {choice or name}"
        return Mininet(topo=topo)

    def _finish(self, net: Any) -> NoReturn:
        if not net.built:
            net.build()
        # A script may make links, and nodes such as one in the root namespace, apart from `net`.
        known = (*net.switches, *net.hosts)
        cables = dict.fromkeys([*net.links, *(x.link for node in known for x in node.intfList())])
        pairs = [(x.intf1, x.intf2) for x in cables if x and x.intf1 and x.intf2]
        links = [[_end(first), _end(second)] for first, second in pairs]
        nodes = list(map(_node, dict.fromkeys([*known, *(x.node for ends in pairs for x in ends)])))
        self._write({"kind": self.kind, "notes": self.notes, "nodes": nodes, "links": links})

    def _write(self, answer: dict[str, Any]) -> NoReturn:
        """End at once, so that no handler of the script's runs its clean-up."""
        self.answer.write_text(json.dumps(answer, default=str))
        os._exit(0)

    def _line(self, stack: traceback.StackSummary) -> int | None:
        return next((x.lineno for x in reversed(stack) if x.filename == self.path), None)

    def _explain(self, error: BaseException) -> tuple[int | None, str]:
        line, problem = self._line(_stack(error)), f"{type(error).__name__}: {error}"
        if isinstance(error, _Refusal):
            problem = str(error)
        elif isinstance(error, SyntaxError) and error.filename == self.path:
            line, problem = error.lineno, f"not valid Python 3: {error.msg}"
        elif isinstance(error, SystemExit) or (isinstance(error, IndexError) and not self.choice):
            if isinstance(error, SystemExit):
                words = error.code if isinstance(error.code, str) else self.stderr.text
                problem = f"it ended before it had built a network: {words or error.code}"
            if re.search(r"\b(argv|argparse|optparse|click)\b", self.text):
                problem += f'; give arguments as in "{Path(self.path).name}#--size 4"'
        elif isinstance(error, AssertionError | ValueError):
            problem += " (while a script is read, the commands that it runs print nothing)"
        return line, " ".join(problem.split())[:400]


class _Refusal(Exception):
    pass


def _stack(error: BaseException) -> traceback.StackSummary:
    return traceback.extract_tb(error.__traceback__)


def _node(node: Any) -> dict[str, Any]:
    """A host with several links is a node if it turns forwarding on or has a router's name."""
    from mininet.node import Switch

    is_switch = isinstance(node, Switch)
    intfs = [x for x in node.intfList() if x.link]
    forwards = vars(node).get("forwards") or re.search(
        _ROUTERS, f"{node.name} {type(node).__name__}"
    )
    is_host = not is_switch and not (forwards and len(intfs) > 1)
    mac, ip = "", ""
    if is_host and intfs:
        is_mac = re.fullmatch("([0-9a-f]{2}:){5}[0-9a-f]{2}", str(intfs[0].mac).lower())
        mac = intfs[0].mac if is_mac else ""
        with suppress(ValueError):
            address = ip_interface(f"{intfs[0].ip}/{intfs[0].prefixLen}")
            ip = "" if address.ip.is_unspecified else str(address)
    return {
        "name": node.name,
        "function": "host" if is_host else "switch",
        "dpid": int(node.dpid, 16) if is_switch and node.dpid else None,
        "mac": mac,
        "ip": ip,
        "options": {key: node.params[key] for key in _OPTIONS if key in node.params},
    }


def _end(intf: Any) -> dict[str, Any]:
    shaping = {key: intf.params.get(key) for key in ("bw", "delay")}
    return {"node": intf.node.name, "port": intf.node.ports.get(intf), **shaping}


def _before(owner: type, method: str, hook: Any) -> None:
    original = getattr(owner, method)

    def hooked(*args: Any, **options: Any) -> Any:
        hook(*args, **options)
        return original(*args, **options)

    setattr(owner, method, hooked)


def _nothing(*_: Any, **__: Any) -> int:
    return 0


def _disarm_python() -> None:
    """Every program that the script starts is `true`, and it passes for root."""
    start = subprocess.Popen.__init__
    signature = inspect.signature(start)
    kept = ("stdin", "stdout", "stderr", "text", "universal_newlines", "encoding")

    def start_nothing(process: Any, *args: Any, **options: Any) -> None:
        given = signature.bind(process, *args, **options).arguments
        start(process, ["true"], **{key: given[key] for key in kept if key in given})

    def refuse(event: str, args: tuple[Any, ...]) -> None:
        if event in _REFUSED and not (event == "os.posix_spawn" and args[1] == ["true"]):
            raise PermissionError(f"{event} is not allowed while the network is being read")
        is_written = event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)
        if is_written and str(args[0]).startswith(_SYSTEM):
            raise PermissionError(f"{args[0]} may not be changed while the network is being read")

    subprocess.Popen.__init__ = start_nothing  # type: ignore[method-assign, assignment]
    for name in ("system", "kill", "killpg", "getuid", "geteuid"):
        setattr(os, name, _nothing)
    sys.addaudithook(refuse)


def _disarm_mininet() -> None:
    from mininet import link, net, node, nodelib

    def command(self: Any, *words: Any, **_: Any) -> str:
        if re.search(r"forward(ing)?\s*=\s*1|echo 1\s*>.*forward", " ".join(map(str, words))):
            self.forwards = True
        return ""

    def default_dpid(switch: Any, dpid: Any = None) -> Any:
        return derive_dpid(switch, dpid) if dpid or re.search(r"\d", switch.name) else None

    derive_dpid, node.Switch.defaultDpid = node.Switch.defaultDpid, default_dpid
    node.Node.cmd = node.Node.sendCmd = node.Node.waitOutput = command
    node.Node.startShell = node.Node.checkSetup = node.pathCheck = _nothing
    node.Controller.checkListening = node.RemoteController.checkListening = _nothing
    node.Controller.isAvailable = classmethod(lambda _: True)
    node.CPULimitedHost.__init__ = node.Host.__init__
    node.CPULimitedHost.config = node.Host.config
    node.CPULimitedHost.setCPUFrac = node.CPULimitedHost.cleanup = _nothing
    nodelib.NAT.config = node.Node.config  # its own edits /etc/network/interfaces
    node.OVSSwitch.OVSVersion = "3.0"
    net.Mininet.init = _nothing
    net.Mininet.randMac = staticmethod(lambda: None)  # a random address says nothing
    for kind in (link.Intf, link.TCIntf):
        _before(kind, "config", lambda intf, *_, **options: intf.params.update(options))


if __name__ == "__main__":
    _Reader(json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])).run()
