"""What switches tell the logic, and what it tells them: OpenFlow reduced to plain data."""

from controller_apps._core.messages.commands import *  # noqa: F403
from controller_apps._core.messages.events import *  # noqa: F403
from controller_apps._core.messages.rules import *  # noqa: F403
