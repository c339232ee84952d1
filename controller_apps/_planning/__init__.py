"""Survey the live network for the planners, and keep what they propose."""
