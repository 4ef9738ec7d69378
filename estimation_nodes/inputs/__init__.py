"""Input handling that nodes and replay share: clocks, ordering and the account of what was dropped."""
