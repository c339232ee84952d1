"""Ryu apps, and beneath them the controller's logic. Start with `controller_apps.fabric`."""

__all__: list[str] = []
