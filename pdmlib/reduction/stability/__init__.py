"""Stability constants, which turn the norm of a residual into a bound of the error.

`constant.py` has their kinds. `coercivity.py` tries the user's function, then `min_theta.py`, and
then `_damping.py`. Where no constant is proven, `modes.py` finds what an estimate could miss.
"""
