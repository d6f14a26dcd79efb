"""Run pytest with the Windows builds of Python and of every package, under Wine.

    .venv/bin/python .ci/windows.py FOLDER [pytest's arguments]

FOLDER gets Wine's prefix and those builds, at the versions of the environment that runs this.
A step of the set-up that has been finished is not made again.
"""

import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PYTHON = "3.11"  # the oldest that we support, which has the fewest of Python's fixes for Windows
ROOT = Path(__file__).resolve().parents[1]
WANTED = ["rego-torch[plot,dask]", "pytest"]
MARKERS = {
    "os_name": "nt",
    "sys_platform": "win32",
    "platform_system": "Windows",
    "platform_machine": "AMD64",
    "python_version": PYTHON,
    "python_full_version": f"{PYTHON}.0",
}
TOOLS = {
    "wine": "On Debian or Ubuntu: apt install --no-install-recommends wine wine64",
    "micromamba": "It fetches Python for Windows from conda-forge.",
}
# Windows's time of day moves in ticks. Dask waits to see one, which under Wine takes for ever.
TICKING_CLOCK = """
import functools, time
time.time = functools.partial(lambda now: now() // 0.015625 * 0.015625, time.time)
"""


def requirements() -> list[str]:
    """All that Windows needs. Left to itself, pip would read the markers as on this system."""
    pins: dict[str, str] = {}
    seen, queue = set(), [Requirement(text) for text in WANTED]
    while queue:
        wanted = queue.pop()
        name = canonicalize_name(wanted.name)
        try:
            found = metadata.distribution(name)
        except metadata.PackageNotFoundError:  # only Windows needs it
            pins[name] = f"{name}{wanted.specifier}"
            continue
        pins[name] = f"{name}=={found.version.partition('+')[0]}"
        for extra in {"", *wanted.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs, markers = map(Requirement, found.requires or []), MARKERS | {"extra": extra}
                queue += [r for r in needs if not r.marker or r.marker.evaluate(markers)]
    del pins["rego-torch"]
    return sorted(pins.values())


def need(tool: str) -> str:
    if not shutil.which(tool):
        sys.exit(f"There is no {tool} on PATH, so install it and try again. {TOOLS[tool]}")
    return tool


def run(*command: str | Path, **variables: str) -> None:
    if subprocess.run(command, env=os.environ | variables).returncode:
        sys.exit(f"{Path(command[0]).name} failed, as it says above. Mend that, and try again.")


def step(folder: Path, recipe: str, make: Callable[[Path], None]) -> None:
    """Make the folder anew, unless it was finished from the same recipe."""
    stamp = folder.with_suffix(".ready")
    if not (folder.exists() and stamp.exists() and stamp.read_text() == recipe):
        print(f"Setting up {folder}", flush=True)
        stamp.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        make(folder)
        stamp.write_text(recipe)


def make_prefix(folder: Path) -> None:
    # The override keeps Wine from offering to download .NET and a browser.
    run("wine", "winecfg", "-v", "win10", WINEDLLOVERRIDES="mscoree,mshtml=")


def make_python(folder: Path) -> None:
    options = ["--yes", "--quiet", "--platform", "win-64", "--channel", "conda-forge"]
    command = [need("micromamba"), "create", "--prefix", str(folder), *options, f"python={PYTHON}"]
    run(*command, CONDA_OVERRIDE_WIN="10")
    (folder / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # it calls a function that Wine 8 lacks
    paths = "".join(f"Z:{path}\n" for path in (folder.with_name("packages"), ROOT))
    (folder / "Lib/site-packages/rego.pth").write_text(paths)
    (folder / "Lib/site-packages/sitecustomize.py").write_text(TICKING_CLOCK)


def make_packages(folder: Path) -> None:
    platform = ["--platform", "win_amd64", "--python-version", PYTHON, "--only-binary", ":all:"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    run(*pip, *platform, "--target", folder, *requirements())


def show(pipe: int) -> None:
    while chunk := os.read(pipe, 2**16):
        os.write(1, chunk)


def main(folder: Path, arguments: list[str]) -> None:
    need("wine")
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(WINEPREFIX=str(folder / "prefix"), WINEDEBUG="-all")
    step(folder / "prefix", "win10", make_prefix)
    step(folder / "python", f"{PYTHON} {ROOT} {TICKING_CLOCK}", make_python)
    step(folder / "packages", "\n".join([PYTHON, *requirements()]), make_packages)
    # Microsoft's C runtime, which Python brings, in place of Wine's; and no pinning of threads.
    os.environ.update(WINEDLLOVERRIDES="ucrtbase=n,b", KMP_AFFINITY="disabled")
    pytest = ["-m", "pytest", "-o", f"cache_dir=Z:{folder / 'cache'}", *arguments]
    # Under Wine, Python cannot start if a standard stream is a file, so all three are pipes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    tests = subprocess.Popen(["wine", folder / "python/python.exe", *pytest], **pipes)
    tests.stdin.close()
    copier = threading.Thread(target=show, args=[tests.stdout.fileno()], daemon=True)
    copier.start()
    tests.wait()
    copier.join(5)  # Wine's own services keep the pipe open
    sys.exit(tests.returncode)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
