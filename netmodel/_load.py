"""Turn whatever a user wrote for NETWORK into a `Network`."""

import os
import re
from pathlib import Path

from netmodel._errors import InputError, unknown
from netmodel._generators import generate
from netmodel._network import Network
from netmodel._network_file import read_network_file
from netmodel._rocketfuel import is_rocketfuel, read_rocketfuel
from netmodel._topohub import read_topohub, topohub_files


def load_network(spec: str | os.PathLike[str], *, folder: str | os.PathLike[str] = "") -> Network:
    """Load a network file, a TopoHub key or a generator. A relative path starts at `folder`.

    >>> len(load_network("sndlib/cost266").nodes), len(load_network("grid:3x3").links)
    (37, 12)
    """
    text = os.fspath(spec)
    path = Path(folder, text)
    if os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        return read_rocketfuel(path) if is_rocketfuel(path) else read_network_file(path)
    if re.fullmatch(r"[A-Za-z]+:[^/]*", text):
        return generate(text)
    if text in topohub_files():
        return read_topohub(text)
    if "/" in text and not path.suffix:
        raise InputError(unknown("file or TopoHub network", text, topohub_files()))
    raise InputError(
        f"{path}: no such file. A network is a file, a TopoHub key such as sndlib/cost266, "
        "or a generator such as ring:16"
    )
