"""The error of a simulation that gave no outputs."""


class SimulationFailed(Exception):
    """The program gave no outputs."""
