"""Choose few SDN switches such that every flow meets one early, before an attack can spread.

The problem is from Feng, Liu, Cheng, Chen and Wan, "An End-Host-Importance-Aware Secure
Service-Enabled Hybrid SDN Deployment".
"""

from solvers.protect._plan import METHODS, plan_protection

__all__ = ["METHODS", "plan_protection"]
