"""GALAHAD's Python calls, as translations onto the native interface."""
