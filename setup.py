"""Build the engine: C kernels into a static library, and each Cython module against it.

The flags in the environment variable MAXRM_CFLAGS come after all others, so they prevail.
"""

import multiprocessing
import os
import shlex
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
USER_FLAGS = shlex.split(os.environ.get("MAXRM_CFLAGS", ""))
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
    """Make ``build_ext --inplace`` work alone, and use all cores.

    Cython runs here and not on import, so that the sdist and the metadata do not wait for it.
    """

    def run(self) -> None:
        self.run_command("build_clib")
        self.parallel = self.parallel or os.cpu_count()
        # Workers that are not forked would run this file again.
        n_workers = self.parallel if multiprocessing.get_start_method() == "fork" else 0
        translated = cythonize(
            self.extensions,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=n_workers,
        )
        c_files = {module.name: module.sources for module in translated}
        for module in self.extensions:
            module.sources = c_files[module.name]
        super().run()


modules = [
    Extension(
        f"maxrm.engine.{path.stem}",
        [path.as_posix()],
        include_dirs=["csrc"],
        depends=SOURCES + HEADERS,
        extra_compile_args=FLAGS + USER_FLAGS,
    )
    for path in sorted(Path("maxrm/engine").glob("*.pyx"))
]
kernels = {"sources": SOURCES, "cflags": KERNEL_FLAGS + USER_FLAGS, "obj_deps": {"": HEADERS}}

setup(
    libraries=[("maxrm_kernels", kernels)],
    ext_modules=modules,
    cmdclass={"build_ext": BuildEngine},
)
