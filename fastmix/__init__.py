"""Fast, exact clustering over NumPy arrays."""

from ._density import *
from ._environment import show_config as show_config
from ._environment import warmup as warmup
from ._fitted import outlier_score as outlier_score
from ._fitted import predict as predict
from ._hierarchy import *
from ._kmeans import *
from ._medoids import *
from ._mixture import *
from ._neighbors import *
from ._runtime.progress import ConvergenceWarning as ConvergenceWarning
from ._runtime.progress import Step as Step
from ._runtime.settings import config as config
from ._scores import *
from ._version import __version__ as __version__
