"""A multicast stream through a link cut, beside the release: `python -m benchmarks.multicast`."""

import os
import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path

from benchmarks.common import Targets, importable, options
from benchmarks.release import RELEASE, unpack
from emulation import _sandbox
from emulation._machine import check_machine
from netmodel import load_network
from signalbox._output import print_table

_SECONDS = 10


def measure(_: object, checkout: Path, mbps: int) -> tuple[float, float, int]:
    """The percentage that the receivers lose, that of the worst one, and the duplicates."""
    from emulation._testbed import Testbed

    os.environ["PYTHONPATH"] = str(checkout)
    bed = Testbed(load_network("grid:3x3"))
    bed.start()
    bed.introduce_hosts()
    sender, *receivers = bed.hosts.values()
    cast = import_module("tests.end_to_end.cast").Cast(sender, receivers, "239.1.2.3", mbps)
    bed.wait(lambda: False, 1)
    with cast:
        bed.wait(lambda: False, _SECONDS / 2)
        own = (cable for cable in bed.cables if cable.link.source == next(iter(bed.hosts)))
        bed.link_down(max(own, key=bed.sent_packets().__getitem__))
        bed.wait(lambda: False, _SECONDS / 2)
    lost = [100 * cast.lost(host) / cast.sent for host in receivers]
    return sum(lost) / len(lost), max(lost), cast.duplicates


def main() -> None:
    mbps, targets = options(__doc__, mbps=10).mbps, Targets()
    check_machine()
    with tempfile.TemporaryDirectory() as folder:
        unpack(Path(folder))
        found = {
            name: _sandbox.call(partial(importable(measure), checkout=checkout, mbps=mbps))
            for name, checkout in ((RELEASE, Path(folder)), ("here", Path(__file__).parents[1]))
        }
    print_table(
        (f"{mbps} Mbit/s to 8 receivers", "lost, %", "by the worst, %", "duplicates"),
        ((name, *(round(x, 2) for x in figures)) for name, figures in found.items()),
    )
    targets.at_most("lost by the worst receiver, %", found["here"][1], 1)
    targets.at_most("duplicates", found["here"][2], 0)
    targets.finish()


if __name__ == "__main__":
    main()
