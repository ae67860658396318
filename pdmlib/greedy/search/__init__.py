"""The search for the worst point of the whole box; docs/method.md explains it.

`_sampler.py` decides when to search and how hard, `_landscape.py` where to look, and
`_climb.py` goes uphill from there.
"""

from pdmlib.greedy.search._landscape import thorough_search
from pdmlib.greedy.search._sampler import Search

__all__ = ["Search", "thorough_search"]
