"""What pyproject.toml cannot say: the optional kernel, and data/ as a part of the package."""

import sysconfig
from glob import glob

from setuptools import Extension, find_packages, setup

# Free-threaded Python has no stable ABI, so its wheel serves one version alone.
stable_abi = not sysconfig.get_config_var("Py_GIL_DISABLED")

# These follow the user's CFLAGS, and undo -Ofast and its kin. The linker needs them too, or it adds
# code that makes the whole Python process round tiny numbers to zero.
exact = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]

kernel = Extension(
    "cogtables.kernel._binding",
    sources=["cogtables/kernel/binding.c"],
    include_dirs=["cogtables/kernel/include"],
    depends=glob("cogtables/kernel/**/*.h", recursive=True),
    extra_compile_args=[*exact, "-g0", "-fno-math-errno"],
    extra_link_args=exact,
    py_limited_api=stable_abi,
    optional=True,  # without a compiler, lookups run on the NumPy twin
)

setup(
    packages=[*find_packages(include=["cogtables*"]), "cogtables.data"],
    package_dir={"cogtables.data": "data"},
    package_data={
        "cogtables": ["py.typed"],
        "cogtables.data": ["*.h5"],
        "cogtables.kernel": ["*.pyi", "*.h", "fit/*.h", "include/**/*"],
    },
    include_package_data=False,
    ext_modules=[kernel],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if stable_abi else {},
)
