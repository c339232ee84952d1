"""Run the controller's own logic on a simulated network, without root or Open vSwitch."""

from simulation._simulate import check_scenario, simulate

__all__ = ["check_scenario", "simulate"]
