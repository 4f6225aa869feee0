"""Initial-value problems, marched window by window with Radau IIA collocation."""
