"""Mininet scripts and `Topo` classes. Only running one tells which network it builds."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from netmodel._formats import attributes
from netmodel._labs.lab import Lab
from netmodel._labs.mininet_values import dpids, shaping
from netmodel._network import Network
from netmodel._text import Source

TIME_LIMIT_S = 30
# For Python to start, and for a script that ignores the child's own alarm.
_GRACE_S = 10


def file_and_choice(path: Path) -> tuple[Path, str]:
    """`topo.py#tree,3` names a topology as `mn --topo` does; `net.py#--size 4` gives arguments."""
    found = re.fullmatch(r"(?i)(.+?\.py)#(.+)", str(path))
    is_choice = found and not os.path.exists(path)  # noqa: PTH110 - Path.exists may raise
    return (Path(found[1]), found[2]) if found and is_choice else (path, "")


def read(source: Source, choice: str = "") -> Network:
    if not source.reading.run_script:
        raise source.error(
            None,
            "a Mininet script has to run to tell its network, and can then do all that you can; "
            "if you trust it, give --run-script",
        )
    found = _run(source, choice)
    if "problem" in found:
        raise source.error(found["line"], found["problem"])
    notes = (*source.notes, *found["notes"])
    with source.at(None):
        return _network(Lab(found["kind"], source.path.stem, notes, directed=True), found)


def _run(source: Source, choice: str) -> Any:
    child, script = Path(__file__).with_name("mininet_child.py"), source.path.absolute()
    with tempfile.TemporaryDirectory() as folder:
        order, answer = Path(folder, "order"), Path(folder, "answer")
        values = {"path": str(script), "text": source.text, "choice": choice}
        order.write_text(json.dumps(values | {"limit_s": TIME_LIMIT_S}))
        process = subprocess.Popen(
            [sys.executable, "-B", child, order, answer],
            cwd=script.parent,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            process.wait(TIME_LIMIT_S + _GRACE_S)
            return json.loads(answer.read_text())
        except subprocess.TimeoutExpired:
            raise source.error(None, f"still running after {TIME_LIMIT_S} s") from None
        except (OSError, ValueError):
            problem = f"ended with status {process.returncode} before it had built a network"
            raise source.error(None, problem) from None
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _network(lab: Lab, found: Any) -> Network:
    ids = dpids(lab, {node["name"]: node["dpid"] for node in found["nodes"]})
    for node in found["nodes"]:
        name = node["name"]
        dpid = "" if ids[name] is None else f"{ids[name]:#x}"
        attributes.add_node(lab, name, node["options"] | {"dpid": dpid})
        lab.describe(name, node)
    for ends in found["links"]:
        # Each end shapes what leaves by it.
        for near, far in (ends, ends[::-1]):
            ports = near["port"], far["port"]
            mbps, delay_ms = shaping(lab, near["bw"], near["delay"])
            lab.add_link(near["node"], far["node"], mbps, delay_ms, ports=ports)
    network = lab.finish()
    return replace(network, read_as={"format": found["kind"]})
