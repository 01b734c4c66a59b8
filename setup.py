"""The packages and the optional C++ library. All else is in pyproject.toml."""

import platform
import sys
import zlib
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

NATIVE = Path("torchsponge/native")
SOURCES = sorted(NATIVE.glob("*.cpp"))
HEADERS = sorted(NATIVE.glob("*.h"))
# The loader computes this too, and so passes over a library that was built from other sources.
CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES + HEADERS))


def library(name: str, *flags: str) -> Extension:
    """One build of the loops. It is a plain shared library, which ctypes loads."""
    return Extension(
        f"torchsponge.native.{name}",
        sources=[path.as_posix() for path in SOURCES],
        depends=[path.as_posix() for path in HEADERS],
        define_macros=[("SOURCE_CHECKSUM", str(CHECKSUM))],
        extra_compile_args=["-std=c++17", "-O3", "-g0", "-fopenmp-simd", "-Wno-psabi", *flags],
        language="c++",
        optional=True,
        py_limited_api=True,
    )


class WithOpenMP(build_ext):
    """Builds with OpenMP if the compiler has it, and else without."""

    def build_extension(self, extension: Extension) -> None:
        self.force = True  # The libraries share the names of their object files.
        plain_flags = extension.extra_compile_args
        # On macOS, a second OpenMP beside torch's own ends the process.
        if sys.platform != "darwin":
            extension.extra_compile_args = [*plain_flags, "-fopenmp"]
            extension.extra_link_args = ["-fopenmp"]
            try:
                return super().build_extension(extension)
            except (BaseError, CCompilerError):
                extension.extra_compile_args, extension.extra_link_args = plain_flags, []
        return super().build_extension(extension)


libraries = [library("_baseline")]
if platform.machine() == "x86_64":
    libraries.append(library("_avx2", "-mavx2", "-mfma"))

setup(
    packages=[
        *find_packages(include=["torchsponge*"]),
        "torchsponge.configs",
        "torchsponge.configs.reduced",
    ],
    package_dir={"torchsponge.configs": "configs"},
    # Microsoft's compiler lacks the vector types that the loops use.
    ext_modules=[] if sys.platform == "win32" else libraries,
    cmdclass={"build_ext": WithOpenMP},
)
