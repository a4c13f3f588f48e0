"""Runs every example, and the `sh` and `python` blocks of each page, each in a folder of its own."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent


def commands(path):
    if path.suffix == ".py":
        return [[sys.executable, str(path)]]
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)
    shell, python = ("".join(code for kind, code in blocks if kind == wanted) for wanted in ("sh", "python"))
    return [["bash", "-exc", shell], [sys.executable, "-c", python]]


def passes(path):
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder) / "examples")
        for command in commands(path):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                print(f"FAILED {path.name}\n{done.stdout[-1000:]}\n{done.stderr[-2000:]}", flush=True)
                return False
    print(f"{time.perf_counter() - start:5.0f} s  {path.name}", flush=True)
    return True


everything = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*.py"))]
with ThreadPoolExecutor(2) as pool:
    sys.exit(not all(list(pool.map(passes, [Path(name).resolve() for name in sys.argv[1:]] or everything))))
