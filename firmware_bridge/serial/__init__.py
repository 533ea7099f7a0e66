"""Serial lines: the port, our own framing, and the protocols of devices."""
