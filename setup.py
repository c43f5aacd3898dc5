"""Builds kernels/ into cascade._kernels, and ships conf/ and recipes/ inside the package."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("kernels")
CHECKED = os.environ.get("CASCADE_BOUNDS_CHECKS") == "1"
OPTIMISED = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3", "-g0"]
X86 = platform.machine().lower() in ("x86_64", "amd64")
# Cython's memoryview code is built once into this, where it would be most of each module's time.
SHARED = Extension("cascade._kernels.shared", [], extra_compile_args=OPTIMISED)


def extension(source: Path) -> Extension:
    """Describe the module cascade._kernels.STEM, whichever folder its source is in."""
    # Without contraction into FMA, the AVX2 and portable searches agree to the bit.
    flags = [*OPTIMISED, f"-ffp-contract={'fast' if source.stem == 'layers' else 'off'}"]
    if source.stem.endswith("_avx2"):
        flags.append("-mavx2")
    return Extension(
        f"cascade._kernels.{source.stem}",
        [str(source)],
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in KERNELS.rglob("*.h")],
        extra_compile_args=flags,
    )


class BuildKernels(build_ext):
    """Runs Cython only when there is something to build, and not to read the metadata."""

    def build_extensions(self) -> None:
        translated = cythonize(
            self.extensions,
            nthreads=os.cpu_count(),
            shared_utility_qualified_name=SHARED.name,
            build_dir="build/checked" if CHECKED else "build/cython",
            include_path=[str(KERNELS)],
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
            },
        )
        in_c = {each.name: each.sources for each in translated}
        for each in self.extensions:
            each.sources = in_c[each.name]
        self.parallel = os.cpu_count()
        super().build_extensions()


sources = [s for s in sorted(KERNELS.rglob("*.pyx")) if X86 or "_avx2" not in s.stem]
if len({source.stem for source in sources}) < len(sources):
    raise SystemExit("error: two .pyx files under kernels/ have the same name; rename one")
recipes = [f"cascade.recipes.{name}" for name in find_packages("recipes")]

setup(
    packages=[*find_packages(include=["cascade*"]), "cascade.conf", "cascade.recipes", *recipes],
    package_dir={"cascade": "cascade", "cascade.conf": "conf", "cascade.recipes": "recipes"},
    package_data={
        "": ["*.pyi", "py.typed", "*.yaml", "*.md", "*.html", "*.css", "*.js"],
        "cascade": ["bundled/english/*"],
    },
    include_package_data=False,
    ext_modules=[*map(extension, sources), SHARED],
    cmdclass={"build_ext": BuildKernels},
)
