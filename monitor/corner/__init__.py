"""A McPherson corner with strain gauges: its data sheet, its model and its monitor."""
