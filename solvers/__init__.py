"""Optimisation methods. They do no I/O and know neither a controller nor an emulator."""

__all__: list[str] = []
