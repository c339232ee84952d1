"""Enforce a plan: legacy islands, sensors, chains and rates. `enforcer` ties the parts together."""
