"""The commands: thin layers over the supervisor, the outputs and the rig."""
