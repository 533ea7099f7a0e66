"""A bogie known only by a tape measure: `bogie-imu` and `axle-boxes`. See docs/one-sensor.md."""
