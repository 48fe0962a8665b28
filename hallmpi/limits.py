"""Sizes past which input is refused, before any memory is allocated. docs/input.md lists them."""

INPUT_BYTES = 4 * 2**20
TABLE_BYTES = 32 * 2**20
WORKBOOK_BYTES = 128 * 2**20  # unpacked
WORKBOOK_CELLS = 2_000_000
WANNIER_BYTES = 256 * 2**20
WIN_BYTES = 64 * 2**20
WANNIER_ORBITALS = 64
WANNIER_ELEMENTS = 2**24  # lattice vectors times orbitals squared
DIAGONALISATION = 10**8  # k-points times orbitals squared, for one band of a three-dimensional file
OWN_HOPPINGS = 50_000
POINTS = 200_000
HOPPINGS = 10_000
HOPPING_RANGE = 64
MESH = 16_384
SIGMA_MESH = 256
K_MESH = 4096
BULK_POINTS = 2**34
BULK_K_MESH = 256
FREQUENCIES = 1_000_000
SLICES = 4096
SLICE_COUNTS = 8
CLUSTER_SIZE = 24
CLUSTER_SIZES = 8
CHAINS = 8192
SWEEPS = 10**13
SEED = 2**63 - 1
ITERATIONS = 10_000
BATH_SITES = 10
PROBE_FREQUENCIES = 2000
MULTIPLETS = 3000
SHIFTS = 64
TEXT_LENGTH = 1000
# U and T in units of the largest hopping. Beyond these, double precision loses the band.
ENERGY_RATIO = 1e7
LOWEST_MATSUBARA_T = 1e-4
DILUTION = 1e-8
