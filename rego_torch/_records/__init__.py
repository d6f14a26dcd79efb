"""What is observed and what is answered: trials and results. It needs no torch."""
