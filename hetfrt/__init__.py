"""Does the treatment effect vary beyond what a model explains?

Randomization tests for treatment effect variation (Ding, Feller and Miratrix, 2016), driven by
formulas. Start at :func:`hetfrt.frt`.
"""

from hetfrt import datasets, designs, simulation
from hetfrt._companions.comparators import bootstrap_test, naive_ks_test, subsampling_test
from hetfrt._companions.limit import sks_limit
from hetfrt._companions.reuter import ReuterTransform, reuter_transform
from hetfrt._companions.variance import variance_test
from hetfrt._model import FRT, frt
from hetfrt._report.compare import compare
from hetfrt._report.storage import load
from hetfrt._systematic.model import systematic
from hetfrt._version import __version__

__all__ = [
    "FRT",
    "ReuterTransform",
    "__version__",
    "bootstrap_test",
    "compare",
    "datasets",
    "designs",
    "frt",
    "load",
    "naive_ks_test",
    "reuter_transform",
    "simulation",
    "sks_limit",
    "subsampling_test",
    "systematic",
    "variance_test",
]
