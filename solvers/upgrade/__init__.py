"""Choose switches to upgrade and sites for their controllers, under a budget.

The problem is from Guo, Chen, Liu, Xu and Zhang, "Joint Switch Upgrade and Controller Deployment in
Hybrid Software-Defined Networks", IEEE JSAC, 2019.
"""

from solvers.upgrade._flows import flows_by_degree, flows_by_demand
from solvers.upgrade._methods import METHODS
from solvers.upgrade._plan import plan_upgrade

__all__ = ["METHODS", "flows_by_degree", "flows_by_demand", "plan_upgrade"]
