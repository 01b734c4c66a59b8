"""All else is in pyproject.toml, which cannot both find packages and add one from elsewhere."""

from setuptools import find_packages, setup

setup(
    packages=[
        *find_packages(include=["torchsponge*"]),
        "torchsponge.configs",
        "torchsponge.configs.reduced",
    ],
    package_dir={"torchsponge.configs": "configs"},
)
