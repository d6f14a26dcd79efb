"""Tables of simulations, read as people save them, and written."""
