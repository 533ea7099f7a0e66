"""The public Python interface, installed as `ridewatch`."""
