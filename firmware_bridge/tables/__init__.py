"""Tables of numbers: as text, and in the formats of spreadsheets, loggers and analysis tools."""
