"""What is wanted: which packets, through what, at what rate and with what backup."""
