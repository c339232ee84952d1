"""The `signalbox` command. Each subcommand is a thin call to a function in another package."""

__all__: list[str] = []
