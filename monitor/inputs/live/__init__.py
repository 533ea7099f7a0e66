"""Buses and serial ports as a feed, and the alarms about them."""
