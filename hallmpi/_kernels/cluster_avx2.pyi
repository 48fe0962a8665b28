from .cluster_portable import EXTRA_SUMS as EXTRA_SUMS
from .cluster_portable import sample as sample
