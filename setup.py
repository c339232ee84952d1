from pathlib import Path

from setuptools import find_packages, setup

PACKAGES = ["signalbox", "simulation", "controller_apps", "emulation", "solvers", "netmodel"]

setup(
    name="signalbox",
    version="0.1.0",
    description="An OpenFlow controller that routes flows for the least update time",
    long_description=Path(__file__).with_name("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=find_packages(include=[*PACKAGES, *(f"{name}.*" for name in PACKAGES)]),
    package_data={
        "": ["py.typed"],
        "controller_apps._api": ["page/*"],
        "emulation": ["demo.yaml"],
        "signalbox._demo": ["*.yaml", "*.csv"],
        "signalbox._report": ["*.html", "*.css", "*.js"],
        "signalbox._report.layers": ["*.html"],
    },
    # `make versions` runs the tests on exactly these lower bounds.
    install_requires=[
        "defusedxml>=0.7",
        "etcd3gw>=2.6",
        "eventlet>=0.36",
        "flask>=3.1",
        "highspy>=1.9",
        "jinja2>=3.1.2",
        "matplotlib>=3.7",
        "mininet>=2.3.0.dev6",
        "networkx>=3.2",
        "numpy>=1.24",
        # Ryu itself cannot be a dependency: it does not build with a current setuptools.
        # os-ken 5 has only the native-thread hub, whose waits never time out.
        "os-ken>=4.2,<5",
        "prometheus-client>=0.20",
        "pulp>=3.3.1",
        "pydantic>=2.9",
        "pydot>=4.0",
        "python-calamine>=0.3",
        "pyyaml>=6",
        "requests>=2.31",
        "rich>=13",
        "scipy>=1.14",
        # Mininet and Ryu import distutils, which only setuptools supplies from Python 3.12 on.
        "setuptools>=65",
        "topohub>=1.5",
        "typer>=0.15.4",
    ],
    extras_require={
        "dev": [
            "build",
            "hypothesis",
            # This release does not install on Python 3.10, so `make lint` needs 3.11 or later.
            "import-linter>=2.18; python_version >= '3.11'",
            "jsonschema",
            "mypy",
            "openapi-spec-validator",
            "playwright",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            "types-requests",
        ],
    },
    entry_points={
        "console_scripts": [
            "signalbox = signalbox._cli:main",
            "ryu-manager = controller_apps._manager:main",
        ],
    },
)
