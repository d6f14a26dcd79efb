"""Which studies are so large that the search for their answer must be a lighter one."""

from .._types import Observations

# A prediction passes over every input of every simulation, for each output. Beyond this many
# numbers, the thorough searches for one answer take half a minute or more on one thread.
_MOST_NUMBERS = 30_000
# With fewer simulations, fresh starts cost seconds, and a few more can still change the best fit.
_SETTLED = 300


def is_large(data: Observations) -> bool:
    return data.inputs.numel() * data.values.shape[1] > _MOST_NUMBERS


def has_settled_fit(data: Observations) -> bool:
    """Whether an answer can do without fresh starts, until the data have grown enough for any fit
    to try them."""
    return is_large(data) and len(data.inputs) > _SETTLED
