"""Networks and flows, and the readers of the files that describe them."""

from netmodel._errors import InputError
from netmodel._load import load_network
from netmodel._network import Flow, Link, Network, Node, random_flows
from netmodel._network_file import network_to_dict

__all__ = [
    "Flow",
    "InputError",
    "Link",
    "Network",
    "Node",
    "load_network",
    "network_to_dict",
    "random_flows",
]
