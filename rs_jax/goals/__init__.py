"""What can be asked of the means of several outputs. Plain NumPy, and no notion of a run."""
