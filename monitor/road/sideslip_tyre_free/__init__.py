"""The monitor `sideslip_tyre_free`. See docs/monitors/sideslip_tyre_free.md."""
