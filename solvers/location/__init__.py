"""Absolute location: likelihoods, global search and posterior draws."""
