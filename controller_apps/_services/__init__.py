"""What the controller answers itself: ARP, aliases, limits and flood alarms."""
