"""Give each heavy flow backup paths for as long as it is heavy.

Start it with `ryu-manager examples/apps/heavy_flows.py`.
"""

from controller_apps.northbound import App, FlowEvent, Intent, LinkEvent, on

HEAVY_MBPS, LIGHT_MBPS = 5, 1


class HeavyFlows(App):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.protected = set()

    @on(FlowEvent)
    def on_flow(self, flow: FlowEvent) -> None:
        intent = Intent(flow.source, flow.target, flow.match, failover=True)
        if flow.rate_mbps > HEAVY_MBPS and intent not in self.protected and self.is_leader():
            self.logger.info("protecting %s on %s", flow.source, " > ".join(flow.path))
            self.submit(intent)
            self.protected.add(intent)
        elif flow.rate_mbps < LIGHT_MBPS and intent in self.protected:
            self.logger.info("releasing %s", flow.source)
            self.protected.remove(intent)
            self.withdraw(intent)

    @on(LinkEvent)
    def on_link(self, link: LinkEvent) -> None:
        if not link.up:
            self.logger.info("%d links are left", self.graph().number_of_edges() // 2)
