"""From profiles along the track to bands, indicators and alarms, for every track monitor."""
