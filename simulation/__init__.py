"""Run the controller's own logic on a simulated network, without root or Open vSwitch."""
