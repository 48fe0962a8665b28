from .dense import EXTRA_COLUMNS as EXTRA_COLUMNS
from .dense import sample as sample
