"""Set this checkout up in .venv, with nothing but Python 3.11 or later to start from, and use it.

python run.py view [FILE]    open napari with a file, or a sample, analysed
python run.py test [ARGS]    run the tests, on a virtual screen where there is no real one
python run.py lint           run ruff, mypy, import-linter and the manifest's check
python run.py floors [ARGS]  run the tests in .venv-floors, with the lowest versions that pyproject.toml allows
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
#: What Qt and OpenGL need on Debian and Ubuntu, and what a virtual screen does.
WINDOW = """libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libdbus-1-3 libfontconfig1 fonts-dejavu-core
    libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0
    libxcb-shape0 libxcb-xinerama0"""
VIRTUAL_SCREEN = "xvfb xauth"
SCREEN = sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def call(*command, cwd=None):
    if code := subprocess.run(command, cwd=cwd, check=False).returncode:
        sys.exit(code)


def system_packages(names):
    """Install those that are missing. Other systems than Debian's family have them, or need other names."""
    if not shutil.which("apt-get"):
        return
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status} ${Package} ${Provides}\n"]
    lines = subprocess.run(query, capture_output=True, text=True, check=True).stdout.splitlines()
    present = {word.strip(",") for line in lines if line.startswith("installed ") for word in line.split()}
    if missing := [name for name in names.split() if name not in present]:
        print("Installing system packages:", *missing, flush=True)
        if os.geteuid() and not shutil.which("sudo"):
            sys.exit("That needs root: ask an administrator to install them, and run this again.")
        apt = ["sudo"] * bool(os.geteuid()) + ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        call(*apt, "update")
        call(*apt, "install", "-y", "--no-install-recommends", *missing)


def install(extra):
    """Nothing is done while pyproject.toml is as it was."""
    stamp = VENV / f"{extra}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing into {VENV}; the first time takes a few minutes.", flush=True)
    if (
        not shutil.which("pip", path=BIN)
        and subprocess.run([sys.executable, "-m", "venv", VENV], check=False).returncode
    ):
        system_packages("python3-venv")
        call(sys.executable, "-m", "venv", VENV)
    call(BIN / "python", "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[{extra}]")
    stamp.touch()


def install_floors():
    import tomllib  # only now that Python is known to have it

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["all"], *extras["distributed"]]
    folder = ROOT / ".venv-floors"
    call(sys.executable, "-m", "venv", folder)
    python = folder / BIN.name / "python"
    lowest = [requirement.replace(">=", "==") for requirement in wanted]
    call(python, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[dev]", *lowest)
    return python


def run_tests(python, arguments):
    system_packages(WINDOW if SCREEN else f"{WINDOW} {VIRTUAL_SCREEN}")
    screen = [] if SCREEN else ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]
    call(*screen, python, "-m", "pytest", *arguments, cwd=ROOT)


def main(command=None, *arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed.")
    if command == "view":
        system_packages(WINDOW if SCREEN else "")
        install("all")
        call(BIN / "crystal-sst", "view", *arguments)
    elif command == "test":
        install("dev")
        run_tests(BIN / "python", arguments)
    elif command == "floors":
        # numba's cache beside the source belongs to the usual versions.
        os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".venv-floors/numba")
        run_tests(install_floors(), arguments)
    elif command == "lint":
        install("dev")
        for tool, *options in ("ruff", "check"), ("ruff", "format", "--check"), ("mypy",), ("lint-imports",):
            call(BIN / tool, *options, cwd=ROOT)
        # npe2 reports an invalid manifest in words alone.
        report = subprocess.run(
            [BIN / "npe2", "validate", "napari-crystal-sst"], capture_output=True, text=True, check=False
        )
        print(report.stdout, report.stderr)
        sys.exit(report.returncode or "Invalid" in report.stdout or "valid!" not in report.stdout)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
