"""What every monitor builds on: its interface, records, bundles, streams and alarms."""
