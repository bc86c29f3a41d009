"""What an operator asks of a run, answered from its clouds."""
