"""Ride comfort after EN 12299."""
