"""Networks, flows and plans, and the files that hold them."""

from netmodel._controller_types import ControllerType, load_controller_types
from netmodel._errors import InputError
from netmodel._flows_file import load_flows
from netmodel._load import load_network
from netmodel._network import Flow, Link, Network, Node, Route, random_flows
from netmodel._network_file import network_to_dict
from netmodel._node_values import load_node_values
from netmodel._plan import (
    BudgetPoint,
    Controller,
    CountPoint,
    Failure,
    MixedAttack,
    MixedPlacement,
    Placed,
    Placement,
    Plan,
    Protection,
    Robustness,
    Upgrade,
    WorstAttack,
)
from netmodel._plan_file import load_plan, save_plan
from netmodel._routes_file import load_routes

__all__ = [
    "BudgetPoint",
    "Controller",
    "ControllerType",
    "CountPoint",
    "Failure",
    "Flow",
    "InputError",
    "Link",
    "MixedAttack",
    "MixedPlacement",
    "Network",
    "Node",
    "Placed",
    "Placement",
    "Plan",
    "Protection",
    "Robustness",
    "Route",
    "Upgrade",
    "WorstAttack",
    "load_controller_types",
    "load_flows",
    "load_network",
    "load_node_values",
    "load_plan",
    "load_routes",
    "network_to_dict",
    "random_flows",
    "save_plan",
]
