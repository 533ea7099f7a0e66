"""Where results go: files, the report and the CAN bus."""
