"""The road vehicle: its data sheet, and a folder for each monitor."""
