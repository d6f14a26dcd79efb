"""What may be claimed of a design, and which design to recommend. Start at `claim.py`."""
