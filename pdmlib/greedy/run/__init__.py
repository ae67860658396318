"""What a run needs around the loop: its state, checkpoints, resuming, batches and steering.

None of it is in the paper. `wiring.py` puts it all together.
"""
