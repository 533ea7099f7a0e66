"""The back office: collects what the vehicles send, and tells what only a fleet can."""
