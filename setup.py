"""Install with pip. As under colcon, the inner steps are compiled, and CMakeLists.txt generates the messages."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Distribution, Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NAME = "estimation_nodes"
ROOT = Path(__file__).resolve().parent
EXECUTABLES = (ROOT / "cmake/executables.txt").read_text().split()

# Exact pins: the generated messages link against these libraries.
HAS_WHEELS = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
INTERFACES = ["diagnostic-msgs", "geometry-msgs", "nav-msgs", "sensor-msgs", "std-srvs", "visualization-msgs"]
ROS = ["ros-rclpy[fastrtps]==7.1.6", *(f"ros-{name}==5.3.6" for name in INTERFACES)]
LIBRARIES = ["numpy>=1.21", "scipy>=1.8", "matplotlib>=3.5", "pyyaml>=5.4", "rich>=11.2", "rosbags>=0.11"]
LIBRARIES += [
    "joblib>=1.3",
    "lz4",
    "pymavlink",
    "plotly>=5.4",
    "tomli; python_version < '3.11'",
    "pymap3d>=2.7",
    "pyulog",
    "backports.zstd; python_version < '3.14'",
]


def has_compilers() -> bool:
    commands = [f"{os.environ.get(variable, usual)} --version" for variable, usual in (("CC", "cc"), ("CXX", "c++"))]
    return not any(subprocess.run(command, shell=True, capture_output=True).returncode for command in commands)


HAS_MESSAGES = not os.environ.get("ESTIMATION_NODES_LIBRARY_ONLY") and has_compilers()
AMENT = importlib.util.find_spec("ament_package") if HAS_MESSAGES else None


class BuildPython(build_py):
    """Ships the message definitions, from which replay works without ROS."""

    def run(self) -> None:
        super().run()
        shutil.copytree(ROOT / "msg", Path(self.build_lib, NAME, "messages/definitions"), dirs_exist_ok=True)


class BuildExtensions(build_ext):
    def run(self) -> None:
        work = Path(self.build_temp).resolve()
        # A CMake cache from an earlier isolated build names folders that are gone.
        shutil.rmtree(work, ignore_errors=True)
        folder = ROOT if self.inplace else Path(self.build_lib).resolve()
        # It may fail, as the sources also run uncompiled.
        subprocess.run([sys.executable, ROOT / "cmake/build_kernels.py", folder, work / "kernels"], check=False)
        if AMENT:
            self._generate_messages(work, folder / NAME)

    def _generate_messages(self, work: Path, package: Path) -> None:
        """Runs CMake, then hands its Python files to the package and the rest to the environment's prefix."""
        stage = work / "stage"
        self._run_cmake(work / "cmake", stage)

        generated = stage / "python" / NAME
        ignore = shutil.ignore_patterns("*.c", "__pycache__")
        shutil.copytree(generated / "msg", package / "msg", ignore=ignore, dirs_exist_ok=True)
        for library in generated.glob("*.so"):
            shutil.copy(library, package)

        patterns = ["lib/*.so", f"lib/{NAME}/*", "share/ament_index/**/*", f"share/{NAME}/package.xml"]
        patterns += [f"share/{NAME}/{folder}/*" for folder in ("config", "launch", "msg")]
        self.distribution.data_files[:] = [
            (str(path.parent.relative_to(stage)), [str(path)])
            for pattern in patterns
            for path in stage.glob(pattern)
            if path.is_file()
        ]

    def _run_cmake(self, build: Path, stage: Path) -> None:
        # In an isolated build the wheels' prefix is not sys.prefix.
        prefix = Path(AMENT.origin).parents[4]
        environment = {**os.environ, "AMENT_PREFIX_PATH": str(prefix), "CMAKE_PREFIX_PATH": str(prefix)}
        environment["PATH"] = os.pathsep.join([str(prefix / "bin"), os.environ.get("PATH", "")])
        options = {
            "BUILD_TESTING": "OFF",
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_INSTALL_PREFIX": stage,
            "COMPILE_KERNELS": "OFF",
            "EXECUTABLE_PYTHON": "/usr/bin/env python3",
            "PYTHON_INSTALL_DIR": "python",
            "Python3_EXECUTABLE": sys.executable,
            "Python3_INCLUDE_DIR": sysconfig.get_path("include"),
        }
        defines = [f"-D{name}={value}" for name, value in options.items()]
        for arguments in (["-S", ROOT, "-B", build, "-GNinja", *defines], ["--build", build], ["--install", build]):
            subprocess.run(["cmake", *arguments], check=True, env=environment)

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


class WithEditableData(Distribution):
    """An editable install asks for its data files under this name, which setuptools does not define."""

    has_data = Distribution.has_data_files


setup(
    packages=find_packages(include=[NAME, f"{NAME}.*"], exclude=[f"{NAME}.msg"]),
    package_data={NAME: ["py.typed"], f"{NAME}.report": ["*.js"]},
    data_files=[(f"share/{NAME}", ["package.xml"])],
    ext_modules=[Extension(f"{NAME}.kernels", sources=[])],
    cmdclass={"build_py": BuildPython, "build_ext": BuildExtensions},
    distclass=WithEditableData,
    install_requires=LIBRARIES + [f"{requirement}; {HAS_WHEELS}" for requirement in ROS],
    entry_points={"console_scripts": [f"{name} = {NAME}.cli.entry:main" for name in EXECUTABLES]},
)
