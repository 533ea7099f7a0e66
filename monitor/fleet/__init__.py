"""The shore side: collects what the vehicles send, and tells what only a fleet can."""
