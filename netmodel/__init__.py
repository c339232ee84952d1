"""Networks, flows and plans, and the files that hold them."""

from netmodel._errors import InputError
from netmodel._flows_file import load_flows
from netmodel._load import load_network
from netmodel._network import Flow, Link, Network, Node, Route, random_flows
from netmodel._network_file import network_to_dict
from netmodel._node_values import load_node_values
from netmodel._plan import BudgetPoint, Controller, CountPoint, Plan, Protection, Upgrade
from netmodel._plan_file import load_plan, save_plan
from netmodel._routes_file import load_routes

__all__ = [
    "BudgetPoint",
    "Controller",
    "CountPoint",
    "Flow",
    "InputError",
    "Link",
    "Network",
    "Node",
    "Plan",
    "Protection",
    "Route",
    "Upgrade",
    "load_flows",
    "load_network",
    "load_node_values",
    "load_plan",
    "load_routes",
    "network_to_dict",
    "random_flows",
    "save_plan",
]
