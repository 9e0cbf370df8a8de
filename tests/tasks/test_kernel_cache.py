import errno
import runpy
from pathlib import Path

import numba
import pytest
from numba.core import caching

from tasks.kernels.compiler import kernel


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Makes the same kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    Path("loop.py").write_text("def double(x):\n    return 2 * x\n")
    function = runpy.run_path(str(tmp_path / "loop.py"), run_name="__main__")["double"]
    return lambda: kernel(function)


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_kernel_runs_although_its_cache_disk_is_full(fresh, step, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, step, full)
    assert fresh()(4) == 8


@pytest.mark.parametrize("kept", [0, 30])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_file_is_replaced(fresh, suffix, kept):
    fresh()(4)
    (file,) = Path("cache").rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert fresh()(4) == 8
    mended = fresh()
    assert mended(4) == 8 and mended.stats.cache_hits
