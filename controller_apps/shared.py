"""What Signalbox's other packages use of `controller_apps`. It is not promised to users."""

from controller_apps._startup import check_settings

__all__ = ["check_settings"]
