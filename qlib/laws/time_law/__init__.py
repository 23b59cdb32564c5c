"""The laws of times that solvers return."""

from qlib.laws.time_law.base import DEEPEST, MASS_ONLY, NEAR, Little, TimeLaw, moments_of
from qlib.laws.time_law.far_tail import Shifted
from qlib.laws.time_law.inverted import InvertedLaw
from qlib.laws.time_law.refined import RefinedLaw

__all__ = [
    "DEEPEST",
    "MASS_ONLY",
    "NEAR",
    "InvertedLaw",
    "Little",
    "RefinedLaw",
    "Shifted",
    "TimeLaw",
    "moments_of",
]
