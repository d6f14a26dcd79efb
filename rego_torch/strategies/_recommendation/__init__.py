"""How the answer is chosen from the models, and how far it can be trusted."""
