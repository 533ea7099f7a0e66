"""From logs and live sources to blocks of samples on one time base."""
