"""The validated study file and the data that it names."""
