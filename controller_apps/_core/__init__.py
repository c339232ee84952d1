"""What every part of the controller shares: events and commands as data, frames, and time."""
