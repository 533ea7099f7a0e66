"""Design-time mathematics: discretising, gains, schedules, identification and bundles."""
