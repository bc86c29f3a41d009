"""Synthetic experiments on networks, and checks of velocity models."""
