"""The commands: their options, and a call into the folder that does the work."""
