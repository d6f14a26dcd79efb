"""A study: ask and tell, the one loop that runs it, and its result."""
