"""The main job from each kind of installation, in clean environments. Run by `make test-packaging`."""

import subprocess
import sys

import pytest
from support import ENVIRONMENT, ROOT, exported

pytestmark = pytest.mark.slow


def call(*command, **options):
    subprocess.run(command, env=ENVIRONMENT, check=True, **options)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    call("git", "clone", "--quiet", ROOT, folder / "clone")
    call(sys.executable, "-m", "build", "--outdir", folder, folder / "clone")
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz")), "git": f"git+file://{ROOT}"}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_main_job_runs_from_an_installation(folder, sources, kind):
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", "--quiet", "mpich", sources[kind])
    call("env/bin/hallmpi", "examples")
    call("env/bin/mpirun", "-n", "2", "env/bin/python", "-m", "hallmpi", "inputs/na07.toml")
    rows = exported("na07.h5")
    assert len(rows) == 122 and {row["status"] for row in rows} == {"ok"}
    assert float(rows[0]["hall"]) == pytest.approx(2.44574342)
