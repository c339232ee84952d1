"""Networks, flows and plans, and the files that hold them."""

from netmodel._cabling import with_dpids
from netmodel._controller_types import ControllerType, load_controller_types, with_prior_knowledge
from netmodel._errors import InputError
from netmodel._flows_file import load_flow_weights, load_flows
from netmodel._from_faucet import CarriedOver, settings_from_faucet
from netmodel._goals.file import Goals, load_goals
from netmodel._goals.replan import Goal
from netmodel._load import load_network
from netmodel._match import Match
from netmodel._network import Flow, Host, Link, Network, Node, Route, random_flows
from netmodel._network_file import network_to_dict
from netmodel._node_values import load_node_values
from netmodel._plan import Plan
from netmodel._plan_file import load_plan, save_plan
from netmodel._routes_file import load_routes
from netmodel._sections.chains import AlphaPoint, EmbeddedChain, Embedding, Step
from netmodel._sections.common import Controller, Placed, Solved
from netmodel._sections.controllers import Failure, Placement
from netmodel._sections.protect import CountPoint, Protection, SeriesPoint
from netmodel._sections.rates import Allocation
from netmodel._sections.robust import (
    GamePoint,
    GameRound,
    MixedAttack,
    MixedPlacement,
    Robustness,
    WorstAttack,
)
from netmodel._sections.sensors import Sensing, SensorPoint
from netmodel._sections.spanning_tree import Gateway, PortCost, SpanningTree
from netmodel._sections.upgrade import BudgetPoint, Upgrade, UpgradeStage
from netmodel._series_file import load_flow_series
from netmodel._services import Chain, Function, Services
from netmodel._services_file import load_services
from netmodel._survey import Change, Part, Survey, Traffic
from netmodel._writers import save_network

__all__ = [
    "Allocation",
    "AlphaPoint",
    "BudgetPoint",
    "CarriedOver",
    "Chain",
    "Change",
    "Controller",
    "ControllerType",
    "CountPoint",
    "EmbeddedChain",
    "Embedding",
    "Failure",
    "Flow",
    "Function",
    "GamePoint",
    "GameRound",
    "Gateway",
    "Goal",
    "Goals",
    "Host",
    "InputError",
    "Link",
    "Match",
    "MixedAttack",
    "MixedPlacement",
    "Network",
    "Node",
    "Part",
    "Placed",
    "Placement",
    "Plan",
    "PortCost",
    "Protection",
    "Robustness",
    "Route",
    "Sensing",
    "SensorPoint",
    "SeriesPoint",
    "Services",
    "Solved",
    "SpanningTree",
    "Step",
    "Survey",
    "Traffic",
    "Upgrade",
    "UpgradeStage",
    "WorstAttack",
    "load_controller_types",
    "load_flow_series",
    "load_flow_weights",
    "load_flows",
    "load_goals",
    "load_network",
    "load_node_values",
    "load_plan",
    "load_routes",
    "load_services",
    "network_to_dict",
    "random_flows",
    "save_network",
    "save_plan",
    "settings_from_faucet",
    "with_dpids",
    "with_prior_knowledge",
]
