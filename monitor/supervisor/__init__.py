"""Configuration, time base and the pipeline that replay and live running share."""
