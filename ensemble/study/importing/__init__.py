"""Turning the set-up of another program into a study, one module a program."""
