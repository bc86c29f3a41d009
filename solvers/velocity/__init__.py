"""Velocity models and their random perturbations."""
