"""How the next simulation is chosen from the models, and when to stop choosing."""
