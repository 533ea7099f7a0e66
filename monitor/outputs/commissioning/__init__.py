"""What `ridewatch commission` tells: its sentences and its page."""
