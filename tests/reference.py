"""Reference values from a separate program, which uses no Monte Carlo.

free: a 768 x 768 mesh; at T = 0, adaptive quadrature. atomic: the two-pole form on 512 x 512.
perturbation: the full Sigma(k, i omega) on 48 x 48 or 96 x 96. dmft: exact diagonalisation with 5 bath
sites. `accuracy` is twice the change of `hall` from a coarser setting. `sigma` is the local Sigma(i pi T).
"""

from typing import NamedTuple

ISOTROPIC = {"t": -1.0}
ANISOTROPIC = {"t": 1.0, "t_prime": 0.5}
SQUARE = {"vectors": [[1, 0], [0, 1]], "hoppings": [[1, 0, 1.0], [0, 1, 1.0], [1, 1, -0.3], [1, -1, -0.3]]}
OBLIQUE = {"vectors": [[1, 0], [0.3, 1.1]], "hoppings": [[1, 0, -1.0], [0, 1, -0.6], [-1, 1, -0.35]]}


class Reference(NamedTuple):
    lattice: dict
    U: float
    n: float
    T: float
    hall: float
    mu: float
    kinetic_energy: float
    accuracy: float = 1e-7
    sigma: complex | None = None
    double_occupancy: float | None = None

    @property
    def point(self):
        return {"lattice": self.lattice, "U": self.U, "n": self.n, "T": self.T}

    def __str__(self):
        return f"U={self.U:g},n={self.n:g},T={self.T:g}"


# fmt: off
FREE = [
    Reference(ISOTROPIC, 0, 0.05, 0, -18.5873081, -2.86706614, -0.146650738),
    Reference(ISOTROPIC, 0, 0.4, 0, -0.662502022, -2.12656394, -1.0101173),
    Reference(ISOTROPIC, 0, 1, 0, 0.97192206, -0.834745688, -1.97655446),
    Reference(ISOTROPIC, 0, 1.54, 0, 2.17311763, 1.94623409, -1.7580335),
    Reference(ISOTROPIC, 0, 1.9, 0, 9.99999561, 4.96008508, -0.547206314),
    Reference(ANISOTROPIC, 0, 0.7, 0, -1.39593755, -0.47881959, -1.41347459),
    Reference(ISOTROPIC, 0, 1.54, 0.1, 2.17479286, 1.94877197, -1.7556571),
    Reference(ISOTROPIC, 0, 1.54, 1, 2.44574342, 2.2531107, -1.49937645),
    Reference(ISOTROPIC, 0, 1.54, 20, 28.2824986, 24.2467547, -0.108838219),
    Reference(ISOTROPIC, 0, 0.3, 0.5, 0.422011624, -2.52536881, -0.691737196),
    Reference(ANISOTROPIC, 0, 1.2, 0.5, -0.974371086, 0.768603277, -1.17392304),
    Reference(SQUARE, 0, 0.85, 0.3, 0.918196731, -0.922621111, -1.47498695),
    Reference(OBLIQUE, 0, 1.6, 0.4, 2.55458919, 1.72308075, -1.01967322),
]
ATOMIC = [
    Reference(ISOTROPIC, 4, 1.54, 1, 2.62530502, 5.81116327, -1.3785943),
    Reference(ISOTROPIC, 20, 1.54, 1, 2.78875443, 21.5295616, -1.23151347),
    Reference(ISOTROPIC, 500, 1.54, 1, 2.85535927, 501.371222, -1.15659554),
    Reference(ISOTROPIC, 500, 1.54, 0.1, 2.17573191, 501.049016, -1.51105448),
    Reference(ISOTROPIC, 500, 0.2, 1, 2.93399598, -3.34531705, -0.398310688),
    Reference(ISOTROPIC, 500, 0.95, 2, 20.4089345, 5.11055155, -0.172843311),
    Reference(ISOTROPIC, 500, 1.05, 10, 76.3126129, 477.408196, -0.0382592443),
    Reference(ANISOTROPIC, 12, 0.8, 0.5, -2.18454516, 0.635236964, -0.741221978),
]
PERTURBATION = [
    Reference(ISOTROPIC, 1, 1.54, 1, 2.45520528, 3.03967844, -1.49348466, 1e-07,
              0.780378308 - 0.0135886072j),
    Reference(ISOTROPIC, 2, 1.54, 1, 2.48275676, 3.85845738, -1.47651969, 1e-07,
              1.58142469 - 0.0532621346j),
    Reference(ISOTROPIC, 4, 1.54, 1, 2.58170986, 5.58076468, -1.41781025, 1e-07,
              3.24378869 - 0.197215087j),
    Reference(ISOTROPIC, 8, 1.54, 1, 2.85319061, 9.23531958, -1.27172139, 1e-07,
              6.77013097 - 0.609081968j),
    Reference(ISOTROPIC, 4, 1.54, 0.1, 2.23816505, 5.22878917, -1.70377219, 6e-05,
              3.26734594 - 0.0222564824j),
    Reference(ANISOTROPIC, 3, 0.8, 0.5, -1.56313211, 0.726616137, -1.19227904, 1e-07,
              1.0916301 - 0.26401374j),
]
DMFT = [
    Reference(ISOTROPIC, 1, 1.54, 1, 2.45443895, 3.03911962, -1.49386802, 1e-06,
              0.781035872 - 0.0126795556j, 0.584458649),
    Reference(ISOTROPIC, 2, 1.54, 1, 2.47718607, 3.85604337, -1.47940112, 1e-06,
              1.58610648 - 0.0467362057j, 0.577225213),
    Reference(ISOTROPIC, 4, 1.54, 1, 2.54745653, 5.57233217, -1.43507322, 1e-06,
              3.27265885 - 0.156200888j, 0.566072845),
    Reference(ISOTROPIC, 8, 1.54, 1, 2.70815216, 9.24065181, -1.33767597, 1e-06,
              6.90600875 - 0.420255051j, 0.553492974),
    Reference(ISOTROPIC, 12, 1.54, 1, 2.83797581, 13.0761201, -1.26362671, 1e-06,
              10.7461648 - 0.63982411j, 0.547807669),
    Reference(ISOTROPIC, 20, 1.54, 1, 3.00185885, 20.9276923, -1.17617294, 1e-06,
              18.6451542 - 0.913876119j, 0.543441358),
    Reference(ISOTROPIC, 500, 1.54, 1, 3.38734602, 500.708432, -0.995243464, 3e-06,
              498.692132 - 1.48156741j, 0.540007217),
    Reference(ISOTROPIC, 6, 0.8, 0.5, 1.61921793, 0.769486888, -1.27188064, 1e-06,
              1.83955285 - 1.00062479j, 0.0424285301),
    Reference(ISOTROPIC, 8, 1, 1, 2.78804446, 3.92779221, -0.980900973, 1e-06,
              4.18808306 - 2.51136781j, 0.076560446),
    Reference(ISOTROPIC, 8, 1.3, 0.2, 1.68489218, 6.60062429, -1.73266668, 9e-05,
              6.09563437 - 0.266200057j, 0.34204155),
    Reference(SQUARE, 6, 0.85, 1, 2.66945192, 1.29015013, -0.880041931, 1e-06,
              1.98046817 - 1.31603917j, 0.0420179686),
]
# fmt: on

# Im Sigma at the first four frequencies, by DMFT on the square lattice at t = 1, U = 2, n = 1 and T = 0.2. These are
# the QMC data of the tutorial of ana_cont (github.com/josefkaufmann/ana_cont).
SQUARE_IM_SIGMA, SQUARE_IM_SIGMA_ERROR = (-0.07325, -0.11118, -0.11898, -0.11552), 6e-5
