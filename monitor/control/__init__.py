"""Mathematics that knows no vehicle: Riccati, observers, Pade, schedules and smoothers."""
