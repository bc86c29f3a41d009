"""The public functions and classes. They join each job to its report and its files."""
