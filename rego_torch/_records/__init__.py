"""What is observed and what is answered: trials and results. It needs no torch."""

# Pickles from 0.1.0 look for these here.
from .trial import Incumbent as Incumbent
from .trial import Trial as Trial
