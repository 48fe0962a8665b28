"""Each call to the file system in turn fails, or is the moment of a kill. trials.py says what must hold.

`make test` and `make test-long` run seeded samples, and `make test-faults` the whole sweep.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENVIRONMENT

HERE = Path(__file__).parent
WHOLE = pytest.mark.slow


@pytest.mark.parametrize(
    ("ranks", "sample"),
    [
        (1, 20),
        pytest.param(2, 2, marks=pytest.mark.long),
        pytest.param(1, 0, marks=WHOLE),
        pytest.param(2, 250, marks=WHOLE),
    ],
)
def test_no_fault_loses_work_or_changes_a_bit(folder, ranks, sample):
    subprocess.run(["cc", "-shared", "-fPIC", HERE / "faulty_files.c", "-o", "faulty_files.so", "-ldl"], check=True)
    command = [sys.executable, HERE / "trials.py", folder, str(ranks), str(sample)]
    env = ENVIRONMENT | {"LD_PRELOAD": str(folder / "faulty_files.so")}
    report = json.loads(subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout)
    failures = report.pop("failures")
    print(f"\n{ranks} rank(s): {report}")
    assert not failures, "\n".join(failures[:5])
    # If the C library has other names for these calls, the sweep would pass by spoiling nothing.
    assert report["calls"][0] > 300
