"""`ridewatch run` as a service: its life, its log, and what it asks of the operating system."""
