"""Networks and flows, and the readers of the files that describe them."""

from netmodel._errors import InputError
from netmodel._flows_file import load_flows
from netmodel._load import load_network
from netmodel._network import Flow, Link, Network, Node, Route, random_flows
from netmodel._network_file import network_to_dict
from netmodel._routes_file import load_routes

__all__ = [
    "Flow",
    "InputError",
    "Link",
    "Network",
    "Node",
    "Route",
    "load_flows",
    "load_network",
    "load_routes",
    "network_to_dict",
    "random_flows",
]
