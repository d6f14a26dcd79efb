"""What is asked: variables, errors, outputs and limits, checked once. It needs no torch."""
