"""Events that arrive after a run: adding them to it, and answering for them at once."""
