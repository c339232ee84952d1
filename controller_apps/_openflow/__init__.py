"""How events are read and commands are written: the framework, the wire and the listeners."""
