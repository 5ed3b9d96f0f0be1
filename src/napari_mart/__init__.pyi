from ._errors import ConvergenceWarning as ConvergenceWarning
from ._errors import DataWarning as DataWarning
from ._errors import InfeasibleError as InfeasibleError
from ._errors import InputError as InputError

__version__: str
