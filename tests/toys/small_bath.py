"""A toy solver, which tests/test_extending.py copies into hallmpi/methods/dmft, with a new column for it to fill."""

from dataclasses import dataclass, replace

from hallmpi.methods.dmft.error_model import Held
from hallmpi.methods.dmft.guide import guide
from hallmpi.methods.dmft.lattice_error import lattice_error
from hallmpi.methods.dmft.linearisation import diagonalised
from hallmpi.methods.dmft.solver import Solver
from hallmpi.methods.observables import result_of
from hallmpi.model.units import ENERGY
from hallmpi.parsing.keys import Options, key, whole


@dataclass(frozen=True)
class SmallBathOptions(Options):
    table = "dmft"

    poles: int = key(3, whole(1, 4))


class SmallBath(Solver):
    name = "small-bath"
    options = (SmallBathOptions,)
    defining_keys = ("dmft.poles",)
    arrays = {"bath_energies": ENERGY}  # noqa: RUF012

    def solve(self, equations, coarser, context):
        x = guide(equations).newton.x
        bath = equations.fitter.fit(equations.hybridisation(x), equations.point.options[SmallBathOptions].poles)
        found = diagonalised(equations, x, bath)
        result = result_of(found.observables, lattice_error(equations, coarser, found.zeta, Held()))
        return replace(
            result,
            hartree=equations.point.n * equations.point.U / 2,
            hartree_error=0.01,
            arrays={"bath_energies": bath.energies},
        )
