"""The status page and the metrics of a running daemon."""
