"""The pipeline and the loop that replay and live running share."""
