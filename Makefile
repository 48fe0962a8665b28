VENV ?= .venv
RANKS ?= 2
INPUT ?= inputs/na07.toml
PYTHON_IN_VENV = $(VENV)/bin/python
MPI = scripts/mpirun.sh $(VENV)

.PHONY: run install test test-long lint validate calibrate paper bench test-faults test-slurm test-hosts test-lowest test-packaging clean

run: install
	$(MPI) $(RANKS) -m hallmpi $(INPUT)

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml setup.py scripts/install.sh $(wildcard cython_ext/*)
	scripts/install.sh $(VENV)

test: install
	$(MPI) 2 -m pytest -q -x --only-mpi -p no:cacheprovider tests/mpi
	$(MPI) 3 -m pytest -q -x --only-mpi -p no:cacheprovider tests/mpi
	$(PYTHON_IN_VENV) -m pytest -q -n 2 --dist loadfile --ignore tests/mpi

test-long: install
	$(PYTHON_IN_VENV) -m pytest -q -n 2 --dist loadfile -m "long and not slow" --ignore tests/mpi

lint: install
	$(PYTHON_IN_VENV) -m ruff check .
	$(PYTHON_IN_VENV) -m ruff format --check .
	$(PYTHON_IN_VENV) -m mypy

# All slow tests but those of test-faults and test-packaging.
validate: install
	$(PYTHON_IN_VENV) -m pytest -q -s -m slow --ignore tests/mpi --ignore tests/sweep --ignore tests/test_resume.py \
		--ignore tests/test_packaging.py

# ONLY=time_step picks sections.
calibrate: install
	$(PYTHON_IN_VENV) -m calibration $(ONLY)

# DATA=measured.csv lays a measurement over figures 9, 11 and 13. The script itself checks the statuses.
paper: install
	mkdir -p figures
	for input in inputs/paper/*.toml inputs/na07_three_bands.toml; do \
		$(MPI) $(RANKS) -m hallmpi $$input -o figures/$$(basename $$input .toml).h5 >/dev/null || [ $$? = 3 ] || exit; \
	done
	$(PYTHON_IN_VENV) scripts/paper_figures.py figures $(DATA)

# DQMC=FOLDER names a built copy of edwnh/dqmc, to run side by side.
bench: install .venv-alps/installed
	$(PYTHON_IN_VENV) -m benchmarks --alps .venv-alps $(if $(WANNIER),--wannier $(WANNIER)) $(if $(DQMC),--dqmc $(DQMC)) \
		$(if $(PLAIN_SUMS),--plain-sums $(PLAIN_SUMS)) $(if $(WANNIERBERRI),--wannierberri $(WANNIERBERRI)) \
		$(if $(RUTHENATE),--ruthenate $(RUTHENATE)) $(if $(TRIQS),--triqs $(TRIQS)) $(ONLY)

.venv-alps/installed:
	python3 -m venv .venv-alps
	.venv-alps/bin/pip install --quiet pyalps
	touch $@

test-faults: install
	$(PYTHON_IN_VENV) -m pytest -q -s -m slow tests/sweep tests/test_resume.py

test-slurm: install
	ROUTE=wheels $(MAKE) install VENV=.venv-wheels
	for venv in $(sort $(VENV) .venv-wheels); do $$venv/bin/python -m pytest -q -m slurm tests/test_slurm.py || exit; done

test-hosts: install
	$(PYTHON_IN_VENV) -m pytest -q -m hosts tests/test_hosts.py

test-lowest:
	scripts/test_lowest.sh .venv-lowest

test-packaging: install
	$(PYTHON_IN_VENV) -m pytest -q -m slow tests/test_packaging.py

clean:
	rm -rf build dist figures *.egg-info hallmpi/_kernels/*.so $(VENV)/installed
