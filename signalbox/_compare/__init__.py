"""Run a scenario with several values of its keys and several seeds, and compare the results."""
