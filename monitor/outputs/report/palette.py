"""The colours of every drawing."""

SEVERITY_COLOURS = {"alert": "#b58900", "intervention": "#d9600f", "immediate": "#c01c28"}
LINE_COLOURS = ("#1b5e9e", "#2a9d6f", "#8a4fb0", "#5c6670", "#17a2b8", "#a0522d", "#d45d9f", "#7a8b00")
