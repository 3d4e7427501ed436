"""What pyproject.toml cannot say: the optional kernel, and data/ as a part of the package."""

from glob import glob

from setuptools import Extension, find_packages, setup

kernel = Extension(
    "cogtables.kernel._binding",
    sources=["cogtables/kernel/binding.c"],
    include_dirs=["cogtables/kernel/include"],
    depends=glob("cogtables/kernel/**/*.h", recursive=True),
    extra_compile_args=["-O3", "-g0", "-fno-math-errno"],
    py_limited_api=True,
    optional=True,  # without a compiler, lookups run on the NumPy twin
)

setup(
    packages=[*find_packages(include=["cogtables*"]), "cogtables.data"],
    package_dir={"cogtables.data": "data"},
    package_data={
        "cogtables": ["py.typed"],
        "cogtables.data": ["*.h5"],
        "cogtables.kernel": ["*.pyi", "include/**/*"],
    },
    include_package_data=False,
    ext_modules=[kernel],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
