"""The least that a Ryu app can do: answer each packet-in with one rule."""

from typing import Any, ClassVar

from controller_apps._openflow.framework import App, handler, ofp_event, ofproto


class Bare(App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER
    )
    def _on_packet(self, event: Any) -> None:
        datapath, frame = event.msg.datapath, event.msg.data
        parser = datapath.ofproto_parser
        match = parser.OFPMatch(eth_dst=frame[:6].hex(":"), eth_src=frame[6:12].hex(":"))
        output = parser.OFPInstructionActions(
            ofproto.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(1)]
        )
        datapath.send_msg(parser.OFPFlowMod(datapath, match=match, instructions=[output]))
