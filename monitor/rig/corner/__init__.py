"""A simulated McPherson corner on a shaker."""
