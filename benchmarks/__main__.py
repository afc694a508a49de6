"""``python -m benchmarks [NAME...]``: each module here with a ``measure()`` is one benchmark."""

import importlib
import pkgutil
import sys
from pathlib import Path


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    missed = False
    for name in sys.argv[1:] or [name for name in known if name != "__main__"]:
        if name not in known:
            sys.exit(f"no benchmark is called {name!r}")
        for figure in getattr(importlib.import_module(f"benchmarks.{name}"), "measure", list)():
            print(f"{name}: {figure}", flush=True)
            missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
