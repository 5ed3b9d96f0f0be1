from ._errors import ConvergenceWarning as ConvergenceWarning
from ._errors import DataWarning as DataWarning
from ._errors import InfeasibleError as InfeasibleError
from ._errors import InputError as InputError
from .io.scans import read_scan as read_scan

__version__: str
from . import phantoms as phantoms
from .geometry.fan import FanBeam as FanBeam
from .geometry.lines import Lines as Lines
from .geometry.parallel import ParallelBeam as ParallelBeam
from .geometry.phase_space import PhaseSpace as PhaseSpace
from .geometry.projection import project as project
from .geometry.projection import ray_matrix as ray_matrix
from .geometry.projection import ray_sums as ray_sums
from .geometry.scan import Scan as Scan
from .phantoms.simulate import simulate as simulate
from .solvers.methods import METHODS as METHODS
from .solvers.result import Result as Result
from .solvers.solve import solve as solve
from .tomography.reconstruct import iterate as iterate
from .tomography.reconstruct import reconstruct as reconstruct
from .tomography.result import Reconstruction as Reconstruction
