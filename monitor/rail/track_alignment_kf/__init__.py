"""The monitor `track_alignment_kf`. See docs/monitors/track_alignment_kf.md."""
