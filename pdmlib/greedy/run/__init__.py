"""What a run needs around the loop, none of which is in the paper. Read `runner.py` first."""
