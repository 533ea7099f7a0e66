"""Files as a feed, and the recordings that ridewatch writes itself."""
