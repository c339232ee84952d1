"""The services, made together."""

from collections.abc import Callable
from functools import partial

from controller_apps._core.context import Context
from controller_apps._install.standing import StandingRules
from controller_apps._intents.intents import Intents
from controller_apps._services.aliases import Aliases
from controller_apps._services.bonds import Bonds
from controller_apps._services.floods import Floods
from controller_apps._services.gate import Gate
from controller_apps._services.gateway import Gateway
from controller_apps._services.relay import Relay
from controller_apps._services.snooping import Snooping
from controller_apps._services.undeliverable import Undeliverable
from controller_apps._view.view import View


class Services:
    """`review` is told of a host whose flows may need other rules: new ports, or a block."""

    def __init__(
        self,
        context: Context,
        view: View,
        intents: Intents,
        standing: StandingRules,
        review: Callable[[str], None],
    ) -> None:
        self.aliases = Aliases(context, view, review)
        self.relay = Relay(context, view, self.aliases.caches)
        self.snooping = Snooping(context, view, self.relay.flood)
        self.bonds = Bonds(context, view, review)
        self.undeliverable = Undeliverable(
            context, standing, partial(self.relay.search, flood=False)
        )
        self.gate = Gate(context, standing, view.hosts, intents)
        self.gateway = Gateway(context, view, intents.gateways, self.relay)
        self.floods = Floods(context, intents, lambda pair: review(pair.source))

    def advance(self) -> None:
        self.gate.advance()
        self.relay.advance()
        self.gateway.advance()
        self.snooping.advance()
        self.floods.advance()
        self.bonds.advance()
        self.undeliverable.advance()
