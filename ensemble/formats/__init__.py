"""Readers and writers, one module a format. Units are converted here."""
