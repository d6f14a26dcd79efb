"""BoTorch acquisition functions for worst cases, all in log space.

Output 0 of the model is the objective, which is minimised. Each later output is a constraint,
which holds where it is at most its limit.
"""

from ._base import UncertaintyAcquisition, WorstCaseAcquisition
from ._deterioration import LogExpectedDeterioration, LogTotalDeterioration
from ._improvement import (
    LogWorstCaseConstrainedEI,
    LogWorstCaseExpectedImprovement,
    LogWorstCaseProbabilityOfFeasibility,
)
from ._model_outputs import ModelOutputs
from ._normal import log_expected_excess

__all__ = [
    "LogExpectedDeterioration",
    "LogTotalDeterioration",
    "LogWorstCaseConstrainedEI",
    "LogWorstCaseExpectedImprovement",
    "LogWorstCaseProbabilityOfFeasibility",
    "ModelOutputs",
    "UncertaintyAcquisition",
    "WorstCaseAcquisition",
    "log_expected_excess",
]
