"""The monitor `damper_bank`. See docs/monitors/damper_bank.md."""
