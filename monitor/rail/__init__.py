"""The rail vehicle: its data sheet, its model, and a folder for each monitor."""
