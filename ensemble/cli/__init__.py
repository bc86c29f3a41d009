"""The hypocloud command."""
