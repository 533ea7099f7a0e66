"""report.html and its drawings."""
