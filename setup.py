"""Build the engine: C kernels into a static library, and each Cython module against it."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Fused multiply-adds would make results differ from one processor to the next.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-Wall", "-Wextra"]
if FLAGS and "CFLAGS" not in os.environ:
    FLAGS.append("-g0")  # debug information only slows the build and swells the wheel
KERNEL_FLAGS = [] if sys.platform == "win32" else [*FLAGS, "-std=c11", "-fvisibility=hidden"]
SOURCES = sorted(path.as_posix() for path in Path("csrc").glob("*.c"))
HEADERS = sorted(path.as_posix() for path in Path("csrc").glob("*.h"))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}


class BuildEngine(build_ext):
    """Make ``build_ext --inplace`` work alone, and use all cores."""

    def run(self) -> None:
        self.run_command("build_clib")
        self.parallel = self.parallel or os.cpu_count()
        super().run()


modules = [
    Extension(
        f"maxrm.engine.{path.stem}",
        [path.as_posix()],
        include_dirs=["csrc"],
        depends=SOURCES + HEADERS,
        extra_compile_args=FLAGS,
    )
    for path in sorted(Path("maxrm/engine").glob("*.pyx"))
]
kernels = {"sources": SOURCES, "cflags": KERNEL_FLAGS, "obj_deps": {"": HEADERS}}

setup(
    libraries=[("maxrm_kernels", kernels)],
    ext_modules=cythonize(modules, build_dir="build/cython", compiler_directives=DIRECTIVES),
    cmdclass={"build_ext": BuildEngine},
)
