"""What a strategy learns from the simulations: models of the outputs and of failure."""
