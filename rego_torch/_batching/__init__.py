"""Many studies as one batch, from code that is written for one.

Each study keeps its own control flow. When it calls a `batched` function it waits, and the calls
of all studies that wait there run as one, with the studies as a leading dimension of every tensor.
docs/batches.md has the rules for such functions.
"""

from .calls import alone, batched, has_company, is_stacked, meet, outside, read, read_arrays
from .scheduler import in_step
from .stacks import anywhere, over_rows
from .trees import WITHHELD, Each, Padded, Seed

__all__ = [
    "WITHHELD",
    "Each",
    "Padded",
    "Seed",
    "alone",
    "anywhere",
    "batched",
    "has_company",
    "in_step",
    "is_stacked",
    "meet",
    "outside",
    "over_rows",
    "read",
    "read_arrays",
]
