"""The HTTP API and the live page. Requests are served between two steps of the logic."""
