"""CAN: DBC files, the decoder, the port, and the messages that a monitor sends."""
