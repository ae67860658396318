"""The search for the worst point of the whole box; docs/method.md explains it.

`_efforts.py` decides when to search and how hard, `_landscape.py` where to look, and
`_climb.py` goes uphill from there.
"""

from pdmlib.greedy.search._efforts import Search
from pdmlib.greedy.search._landscape import thorough_search

__all__ = ["Search", "thorough_search"]
