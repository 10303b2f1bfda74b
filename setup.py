"""Compiles each module that has a .pxd beside it. Without a compiler, the source runs instead."""

import gc
import multiprocessing
import os
import re
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler import Options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

# One copy of Cython's support code for all modules, which more than halves the build time.
SHARED_MODULE = "recexp_cli._cython_support"
# Only this package has loops that gain from vectorization.
VECTORIZED_PACKAGE = "recexp_cli.aggregation."
# No -ffast-math, since NaN marks a sleeping expert, and no fused arithmetic, so that every
# machine and the uncompiled source give the same numbers.
FLAGS = ["-O2", "-g0", "-fno-trapping-math", "-fno-math-errno", "-ffp-contract=off"]
# Calls to exp and log go directly to the C library.
FLAGS += ["-fno-plt"] if sys.platform == "linux" else []
# Most of the C wraps Python calls, runs at most once a batch, and is not worth optimizing.
# GCC and Clang each ignore the other's attribute for that.
WRAPPER_FLAGS = ['-DCYTHON_SMALL_CODE=__attribute__((optimize("O0"),optnone,noinline))', "-w"]
# Matches all functions but those declared in a .pxd, and the helpers that Cython inlines.
WRAPPER_PATTERN = re.compile(
    r"^static (?!CYTHON_(?:INLINE|SMALL))(?=[\w *]+[ *]__[Pp]yx_(?!f_|fuse)\w+\(.*\{$)",
    re.MULTILINE,
)
MIXER_LOOP_PATTERN = re.compile(r"^ *for \(.*\{\n *__pyx_v_mixer = ", re.MULTILINE)
# Passes of GCC that take a fifth of its time on Cython's C, and hardly speed that code up.
SKIPPED_PASSES = ["crossjumping", "cse-follow-jumps", "gcse", "ipa-cp", "ipa-icf", "ipa-modref"]
SKIPPED_PASSES += ["ipa-sra", "partial-inlining", "rerun-cse-after-loop", "schedule-insns2"]
SKIPPED_PASSES += ["thread-jumps", "tree-tail-merge", "tree-vrp"]
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,  # 1 / 2 is then 0, so write 1.0 / 2
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,
}
# An array is copied into every call with space for this many axes, less one. The default is 8.
Options.buffer_max_dims = 4
# Only forked workers inherit `Options`, and fork is safe only on Linux.
USES_FORK = sys.platform == "linux"


class AtomicBuild(build_ext):
    """Removes all compiled modules if one fails, because they call each other in C."""

    def build_extensions(self) -> None:
        self.parallel = self.parallel or os.process_cpu_count()
        if not getattr(self.compiler, "initialized", True):
            with suppress(PlatformError):  # MSVC, which the threads would race to initialize
                self.compiler.initialize()
        self.add_supported_flags([f"-fno-{name}" for name in SKIPPED_PASSES])
        super().build_extensions()
        paths = [Path(self.get_ext_fullpath(module.name)) for module in self.extensions]
        if not all(path.exists() for path in paths):
            for path in paths:
                path.unlink(missing_ok=True)

    def add_supported_flags(self, flags: list[str]) -> None:
        """Add `flags` to every module, unless the compiler rejects them."""
        with suppress(AttributeError, OSError, subprocess.CalledProcessError):
            probe = [*self.compiler.compiler_so, *flags, "-Werror", "-E", "-xc", os.devnull]
            subprocess.run(probe, capture_output=True, check=True)
            for module in self.extensions:
                module.extra_compile_args += flags


def make_extension(name: str, source: str, *extra_flags: str) -> Extension:
    flags = [] if sys.platform == "win32" else [*FLAGS, *extra_flags]
    if source.endswith(".cpp"):
        flags.append("/std:c++17" if sys.platform == "win32" else "-std=c++17")
    # Without libm named, Linux binds exp and log to old and slower versions.
    libraries = ["m"] if sys.platform == "linux" else []
    return Extension(name, [source], extra_compile_args=flags, libraries=libraries, optional=True)


def patch_extension(
    module: Extension, name: str, pattern: re.Pattern[str], replacement: str, *extra_flags: str
) -> tuple[Extension, int]:
    """Return the module `name`, built from the C of `module` with `pattern` replaced, and the
    number of replacements.
    """
    source = Path(*module.sources)
    patched = Path("build", "c", name + source.suffix)
    text, count = pattern.subn(replacement, source.read_text("utf-8"))
    if not patched.exists() or patched.read_text("utf-8") != text:
        patched.parent.mkdir(parents=True, exist_ok=True)
        patched.write_text(text, "utf-8")
    return make_extension(name, str(patched), *WRAPPER_FLAGS, *extra_flags), count


def deoptimize_wrappers(module: Extension) -> Extension:
    """Return `module` with its Python wrappers marked as not worth optimizing."""
    if module.name == SHARED_MODULE:
        return make_extension(SHARED_MODULE, *module.sources, *WRAPPER_FLAGS, "-O1")
    level = "-O3" if module.name.startswith(VECTORIZED_PACKAGE) else "-O2"
    replacement = r"\g<0>CYTHON_SMALL_CODE "
    patched, count = patch_extension(module, module.name, WRAPPER_PATTERN, replacement, level)
    if not count:
        raise RuntimeError(f"WRAPPER_PATTERN matches nothing in the C of {module.name}")
    return patched


def make_avx2_extensions(modules: list[Extension]) -> list[Extension]:
    """Return AVX2 builds of the `modules` in `VECTORIZED_PACKAGE`.

    Their loops over mixers are declared independent, or each would first test for overlap.
    """
    pragma = r"#pragma GCC ivdep\n\g<0>"
    patches = [
        patch_extension(
            module,
            module.name.replace(VECTORIZED_PACKAGE, VECTORIZED_PACKAGE + "avx2."),
            MIXER_LOOP_PATTERN,
            pragma,
            "-O3",
            "-mavx2",
        )
        for module in modules
        if module.name.startswith(VECTORIZED_PACKAGE)
    ]
    if not any(count for _, count in patches):
        raise RuntimeError(f"MIXER_LOOP_PATTERN matches nothing in {VECTORIZED_PACKAGE}*")
    return [module for module, _ in patches]


if USES_FORK:
    multiprocessing.set_start_method("fork", force=True)
gc.disable()  # Cython makes many objects and little garbage.
sources = [path.with_suffix(".py") for path in sorted(Path("recexp_cli").glob("*/**/*.pxd"))]
modules = cythonize(
    [
        make_extension(SHARED_MODULE, SHARED_MODULE.replace(".", "/") + ".c"),
        *(
            make_extension(".".join(path.with_suffix("").parts), path.as_posix())
            for path in sources
        ),
    ],
    nthreads=os.process_cpu_count() if USES_FORK else 0,
    build_dir="build/cython",
    compile_time_env={"axes": Options.buffer_max_dims},  # part of the cache key
    compiler_directives=DIRECTIVES,
    shared_utility_qualified_name=SHARED_MODULE,
)
modules = list(map(deoptimize_wrappers, modules))
if sysconfig.get_platform() == "linux-x86_64":
    modules += make_avx2_extensions(modules)

setup(ext_modules=modules, cmdclass={"build_ext": AtomicBuild})
