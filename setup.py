"""Build the engine: C kernels into a static library, and each Cython module against it.

The flags in the environment variable MAXRM_CFLAGS come after all others, so they prevail.
"""

import multiprocessing
import os
import shlex
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_clib import build_clib
from setuptools.command.build_ext import build_ext

USER_FLAGS = shlex.split(os.environ.get("MAXRM_CFLAGS", ""), posix=os.name == "posix")
SOURCES = sorted(path.as_posix() for path in Path("csrc").rglob("*.c"))
HEADERS = sorted(path.as_posix() for path in Path("csrc").rglob("*.h"))
# Cython's support code, mostly for memoryviews, is compiled into this module and not into each.
SUPPORT_MODULE = "maxrm.engine._cython_support"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}


def compiler_flags(compiler: Any, *, for_kernels: bool) -> list[str]:
    """The flags go by the compiler and not by the system, as Windows has MinGW too.

    Both sets forbid fused multiply-adds, which would make results differ from one processor to the
    next. GCC and Clang would otherwise use them on Arm.
    """
    if compiler.compiler_type == "msvc":
        # Without /std:c11, MSVC does not know `restrict`.
        return ["/std:c11", "/fp:precise", "/utf-8", *USER_FLAGS]
    flags = ["-O3", "-ffp-contract=off", "-Wall", "-Wextra"]
    if "CFLAGS" not in os.environ:
        flags.append("-g0")  # debug information only slows the build and swells the wheel
    if for_kernels:
        flags += ["-std=c11", "-fno-math-errno"]
        flags += ["-fvisibility=hidden"] if os.name == "posix" else []
    return flags + USER_FLAGS


class BuildKernels(build_clib):
    """Compile csrc/ with the flags of the compiler in use."""

    def build_libraries(self, libraries: list[tuple[str, dict[str, Any]]]) -> None:
        # An archive knows its members by their bare names, so updating one would confuse two
        # folders' files of the same name, and would keep those that have gone.
        for name, _ in libraries:
            archive = self.compiler.library_filename(name, output_dir=self.build_clib)
            Path(archive).unlink(missing_ok=True)
        flags = compiler_flags(self.compiler, for_kernels=True)
        super().build_libraries([(name, info | {"cflags": flags}) for name, info in libraries])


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
            shared_utility_qualified_name=SUPPORT_MODULE,
        )
        c_files = {module.name: module.sources for module in translated}
        for module in self.extensions:
            module.sources = c_files[module.name]
        super().run()

    def build_extensions(self) -> None:
        # MSVC's wrapper finds its tools on first use, which threads must not do at the same time.
        if not getattr(self.compiler, "initialized", True):
            self.compiler.initialize()
        for module in self.extensions:
            module.extra_compile_args = compiler_flags(self.compiler, for_kernels=False)
        super().build_extensions()


modules = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=["csrc"],
        depends=SOURCES + HEADERS,
    )
    for path in sorted(Path("maxrm").rglob("*.pyx"))
]
modules.append(Extension(SUPPORT_MODULE, [SUPPORT_MODULE.replace(".", "/") + ".c"]))
kernels = {"sources": SOURCES, "include_dirs": ["csrc"], "obj_deps": {"": HEADERS}}

setup(
    libraries=[("maxrm_kernels", kernels)],
    ext_modules=modules,
    cmdclass={"build_clib": BuildKernels, "build_ext": BuildEngine},
)
