"""The kinds of Ethernet frame that the controller tells apart."""

IPV4 = 0x0800
ARP = 0x0806
IPV6 = 0x86DD
LLDP = 0x88CC
VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
