"""From a table of runs and a goal to a verdict. `judge.py` is the way in."""
