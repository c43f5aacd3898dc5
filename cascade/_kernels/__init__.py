"""Compiled from kernels/. `dense` is the fastest build that this processor runs."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from cascade._kernels import dense_portable as dense

if not TYPE_CHECKING and dense.cpu_has_avx2() and os.environ.get("CASCADE_KERNELS") != "portable":
    dense = import_module("cascade._kernels.dense_avx2")

__all__ = ["dense"]
