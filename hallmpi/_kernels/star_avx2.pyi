from .star_portable import COLUMNS as COLUMNS
from .star_portable import chebyshev as chebyshev
from .star_portable import resolvent as resolvent
