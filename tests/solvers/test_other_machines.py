"""What can be tested here of machines that are not here."""

import fcntl
import sys
import time
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from llvmlite import binding

from ensemble.cli.main import main
from ensemble.runtime import limits
from solvers import kernel_cache, lanes


def every_lane_operation(values, counts):
    before = lanes.flush_denormals()
    own = lanes.load(values, 0)
    own = lanes.multiply_add(own, lanes.window(own, lanes.spread(2.0), 3), lanes.root(own) / own)
    lanes.store(lanes.anchored(values, 8), 0, lanes.where_positive(own, lanes.smaller(own, 1.0), 0.0))
    own += lanes.taken(own, lanes.load_whole(counts, lanes.positive_bits(own) & 1))
    lanes.prefetch(values.ctypes.data)
    lanes.restore_denormals(before)
    return lanes.total(own)


@pytest.mark.parametrize("is_x86", [False, True])
def test_the_vector_operations_compile_for_arm64(monkeypatch, is_x86):
    """They are the only code of ours that writes LLVM's own. The control keeps x86's instructions."""
    monkeypatch.setattr(lanes, "_IS_X86", is_x86)
    function = numba.njit(every_lane_operation, _nrt=False)  # Numba's own runtime is built for this machine.
    function.compile((numba.typeof(np.zeros(16, np.float32)), numba.typeof(np.zeros(16, np.uint8))))
    code = function.inspect_llvm(function.signatures[0])
    assert ("mxcsr" in code) == is_x86
    if not is_x86:
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
        machine = binding.Target.from_triple("arm64-apple-darwin").create_target_machine()
        module = binding.parse_assembly(code)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        assert "fmla" in machine.emit_assembly(module)


def test_another_processor_has_another_cache(monkeypatch):
    own = kernel_cache._processor.__wrapped__()
    monkeypatch.setattr(numba.config, "CPU_FEATURES", "+sse2")
    assert kernel_cache._processor.__wrapped__() != own


def test_the_object_store_fits_a_small_machine_and_macos(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert limits.object_store_bytes(10**10) < 2**31
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert limits.object_store_bytes(10**10) < 500e6


def test_windows_is_pointed_to_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match="WSL"):
        main()


def test_a_kernel_waits_for_another_process_that_compiles_it_but_not_for_ever(tmp_path, monkeypatch):
    naps_s = []
    lock = tmp_path / "kernel.lock"
    with lock.open("a") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        with monkeypatch.context() as patch:
            patch.setattr(kernel_cache, "_PATIENCE_S", 0.05)
            with kernel_cache._in_turn(lock), kernel_cache._in_turn(tmp_path / "no folder/kernel.lock"):
                pass
        monkeypatch.setattr(
            kernel_cache,
            "time",
            SimpleNamespace(monotonic=time.monotonic, sleep=lambda nap_s: (naps_s.append(nap_s), other.close())),
        )
        with kernel_cache._in_turn(lock), lock.open("a") as third, pytest.raises(BlockingIOError):
            fcntl.flock(third, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert len(naps_s) == 1
