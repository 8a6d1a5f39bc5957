"""The cache of compiled kernels is never stale, survives damage, and is not needed."""

import os
import shutil
import subprocess
import sys

import samples

CODE = """
import numpy as np
from hetfrt._kernels import scores
values = np.array([[1.0, 2, 6]])
scores.residualize(values, np.full(3, 1 / 3), np.array([0, 3]), np.empty((0, 3)))
print(values[0, 2], sum(scores.residualize.stats.cache_hits.values()))
"""


def run(folder, before=""):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", before + CODE]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_an_edit_to_a_called_kernel_or_damage_is_a_miss(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    kernels = (
        shutil.copytree(samples.ROOT / "hetfrt", tmp_path / "hetfrt", ignore=ignore) / "_kernels"
    )
    assert run(tmp_path) == ["3.0", "0"]
    (code,), (index,) = kernels.glob("__pycache__/*.nbc"), kernels.glob("__pycache__/*.nbi")
    content = code.read_bytes()
    code.write_bytes(content[:2000] + bytes(50) + content[2050:])
    assert run(tmp_path) == ["3.0", "0"]
    index.write_bytes(b"")
    assert run(tmp_path) == ["3.0", "0"]
    assert run(tmp_path) == ["3.0", "1"]

    called = kernels / "vectors.py"
    called.write_text(called.read_text().replace("return total", "return 2 * total"))
    assert run(tmp_path) == ["0.0", "0"]


def test_kernels_run_where_no_cache_can_be_written():
    before = """
from numba.core import caching

def refuse(self):
    raise PermissionError

caching._CacheLocator.ensure_cache_path = refuse
"""
    assert run(samples.ROOT, before) == ["3.0", "0"]
