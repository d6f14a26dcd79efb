"""What is asked: variables, errors, outputs and limits, checked once. It needs no torch."""

from .problem import Problem as Problem  # where pickles from 0.1.0 look for it
