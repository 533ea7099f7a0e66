"""Every boundary to firmware: the C core's binding, CAN, serial and log files. Knows no vehicle."""
