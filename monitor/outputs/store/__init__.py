"""What the daemon keeps in its folder: alarms, learned values, the position and clips."""
