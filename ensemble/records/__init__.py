"""Plain data that all rooms share: observations, bulletins, the map frame, notes and progress."""
