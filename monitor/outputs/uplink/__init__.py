"""Fills the outbox for the back office."""
