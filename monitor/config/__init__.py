"""The configuration: its tables, how files are loaded, the template and the presets."""
