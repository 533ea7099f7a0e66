"""The supervisor and its monitors. Internal: programs import `ridewatch`."""
