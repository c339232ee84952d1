"""The network in Faucet's configuration: its datapaths, joined by their stack ports."""

from collections.abc import Mapping
from pathlib import Path

from netmodel._errors import unknown
from netmodel._labs.faucet_config import Datapath, Interface, parse
from netmodel._labs.lab import Lab
from netmodel._labs.values import Value
from netmodel._network import Network, Node, some


def read(file: Value, path: Path) -> Network:
    config = parse(file, path)
    lab = Lab("Faucet", path.stem, file.document.notes)
    datapaths = {datapath.name: datapath for datapath in config.datapaths()}
    if config.missing:
        lab.note(f"included files that were not found: {some(config.missing)}")
    if not datapaths:
        missing = f"; {some(config.missing)} was not found" if config.missing else ""
        raise file.error(f'no switch is listed under "dps"{missing}')
    for datapath in datapaths.values():
        with datapath.entry.blamed():
            lab.add_node(datapath.name, Node(datapath.name, dpid=datapath.dpid))
    trunks = []
    for datapath in datapaths.values():
        for interface in datapath.interfaces.values():
            if interface["stack"]:
                _add_stack_link(lab, datapath, interface, datapaths)
            elif interface["tagged_vlans"] and len(datapaths) > 1:
                trunks.append(f"{datapath.name}:{interface.number}")
    if trunks:
        lab.note(f"only stack ports say where they lead, so trunks make no link: {some(trunks)}")
    with file.blamed():
        return lab.finish()


def _add_stack_link(
    lab: Lab, datapath: Datapath, near: Interface, datapaths: Mapping[str, Datapath]
) -> None:
    peer, far = _far_end(near["stack"], datapaths)
    ends = (datapath.name, near.number), (peer.name, far.number)
    if far["stack"]:
        other, back = _far_end(far["stack"], datapaths)
        if (other.name, back.number) != ends[0]:
            problem = (
                f"port {far.number} of {peer.name} leads to port {back.number} of {other.name}"
            )
            raise near["stack"].error(f"{problem}, not back here")
    if all(x["enabled"].word not in ("false", "no", "off") for x in (near, far)):
        lab.add_cable(*ends)
    elif lab.is_new(*ends):
        lab.leave_out("links on disabled ports", f"{datapath.name} - {peer.name}")


def _far_end(stack: Value, datapaths: Mapping[str, Datapath]) -> tuple[Datapath, Interface]:
    name, port = stack.need("dp").text, stack.need("port").text
    if name not in datapaths:
        raise stack["dp"].error(unknown("datapath", name, datapaths))
    interfaces = datapaths[name].interfaces.values()
    known = {str(x.number): x for x in interfaces} | {x.name: x for x in interfaces}
    if port not in known:
        raise stack["port"].error(f"{name} has {unknown('port', port, known)}")
    return datapaths[name], known[port]
