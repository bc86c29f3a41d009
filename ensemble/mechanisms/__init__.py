"""Focal mechanisms that carry the uncertainty of location and model."""
