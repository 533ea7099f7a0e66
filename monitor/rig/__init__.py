"""Simulated vehicles and the hardware-in-the-loop rig. Shares no equation with the estimators."""
