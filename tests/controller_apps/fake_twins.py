"""An Open vSwitch and a simulated switch that are told the same. Only for `sandboxed` tests.

The real one has dummy ports: they pass frames over sockets untouched, and its clock can be stopped.
"""

import os
import socket
import subprocess
from collections import Counter
from contextlib import ExitStack
from struct import pack, unpack_from

from controller_apps._core import messages as m
from controller_apps._openflow import quick
from controller_apps._openflow.wire import encode
from simulation._packets import frame
from simulation._switch import Switch

PORTS = (1, 2, 3, 4)
_HELLO, _ERROR, _SET_CONFIG, _FLOW_REMOVED = 0, 1, 9, 11
_MARK = frame("02:00:00:00:00:fe", "02:00:00:00:00:ff", 0x88B6, bytes(46))
_MARK_RULE = m.Rule(m.Slot(m.ADMIT, 999, m.Match(eth_type=0x88B6)), output=m.TO_CONTROLLER)
_BATCH = 30  # a dummy port queues 100 frames


class Twins(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.simulated, self.now = Switch(1, ports=set(PORTS)), 0.0
        self._folder = folder
        self._environment = os.environ | {f"OVS_{x}DIR": str(folder) for x in ("RUN", "DB", "LOG")}

    def start(self):
        self.ovs("ovsdb-tool create")
        self.ovs("ovsdb-server --remote=punix:db.sock --detach --pidfile -vsyslog:off")
        self.callback(self.ovs, "ovs-appctl -t ovsdb-server exit")
        self.ovs("ovs-vswitchd --enable-dummy --disable-system --detach --pidfile -vsyslog:off")
        self.callback(self.ovs, "ovs-appctl exit")
        ports = (
            f"""-- add-port br p{n} -- set Interface p{n} type=dummy ofport_request={n}
                options:pstream=punix:{self._folder}/p{n}"""
            for n in PORTS
        )
        bridge = "add-br br -- set Bridge br datapath_type=dummy fail_mode=secure"
        self.ovs(f"ovs-vsctl init -- {bridge} {' '.join(ports)}")
        self._ports = {n: self._connect(f"p{n}") for n in PORTS}
        self._channel = self._connect("br.mgmt")
        self._channel.write(pack("!BBHI", 4, _HELLO, 8, 0))
        self._channel.write(pack("!BBHIHH", 4, _SET_CONFIG, 12, 0, 0, 0xFFFF))  # for packet-ins
        for number in PORTS:
            self.set_up(number, True)
        self.obey(m.AddRule(1, 1, _MARK_RULE))

    def ovs(self, command):
        subprocess.run(command.split(), env=self._environment, check=True, timeout=20)

    def _connect(self, name):
        connection = self.enter_context(socket.socket(socket.AF_UNIX))
        connection.settimeout(20)
        connection.connect(str(self._folder / name))
        return self.enter_context(connection.makefile("rwb"))

    def set_up(self, number, up):
        self.ovs(f"ovs-appctl netdev-dummy/set-admin-state p{number} {'up' if up else 'down'}")
        (self.simulated.no_carrier.discard if up else self.simulated.no_carrier.add)((1, number))

    def ask(self, *commands):
        """The real switch's answers, as bytes."""
        self._channel.write(b"".join(map(encode, (*commands, m.Barrier(1, 0)))))
        self._channel.flush()
        answers = []
        while (message := self._message())[1] != quick.BARRIER_REPLY:
            answers.append(message)
        return answers

    def obey(self, *commands):
        """Both must refuse the same writes and remove the same rules. Return the xids of each."""
        answers = self.ask(*commands)
        refused = [unpack_from("!I", x, 4)[0] for x in answers if x[1] == _ERROR]
        events = [event for command in commands for event in self.simulated.obey(command, self.now)]
        assert [event.xid for event in events if isinstance(event, m.Refused)] == refused
        removed = sorted(event.xid for event in events if isinstance(event, m.RuleRemoved))
        # Open vSwitch may tell of a removal only after the barrier's reply.
        while sum(x[1] == _FLOW_REMOVED for x in answers) < len(removed):
            answers.append(self._message())
        cookies = (unpack_from("!Q", x, 8)[0] for x in answers if x[1] == _FLOW_REMOVED)
        assert sorted(cookie & m.MAX_XID for cookie in cookies) == removed
        return refused, removed

    def carry(self, in_port, packets):
        """Both must send the same. Return how often each frame left by each port."""
        self.ovs("ovs-appctl revalidator/purge")  # it caches what its earlier rules did
        real = Counter()
        for start in range(0, len(packets), _BATCH):
            real.update(self._carry(in_port, packets[start : start + _BATCH]))
        copies = (self.simulated.forward(in_port, packet, self.now) for packet in packets)
        simulated = Counter(copy for some in copies for copy in some)
        assert real == simulated, f"only real: {real - simulated}; only ours: {simulated - real}"
        return real

    def _carry(self, in_port, packets):
        """A mark follows the packets in, and another follows their copies out of each port."""
        self._ports[in_port].write(b"".join(pack("!H", len(x)) + x for x in (*packets, _MARK)))
        self._ports[in_port].flush()
        while True:
            message = self._message()
            if message[1] == quick.PACKET_IN:
                if (data := quick.decode(1, message[1], 0, message).frame) == _MARK:
                    break
                yield m.TO_CONTROLLER, data
        self.ask(m.SendFrame(1, PORTS, _MARK))
        for number, port in self._ports.items():
            while (data := port.read(int.from_bytes(port.read(2), "big"))) != _MARK:
                assert data, "Open vSwitch has ended"
                yield number, data

    def _message(self):
        head = self._channel.read(8)
        return head + self._channel.read(unpack_from("!H", head, 2)[0] - 8)
