"""Runs benchmarks: each module of this package that is named `bench_*` and has `main(bench)`."""

import argparse
import importlib
import os
from pathlib import Path

# Otherwise idle BLAS threads are counted as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    from benchmarks.harness import Bench

    here = Path(__file__).parent
    known = sorted(path.stem.removeprefix("bench_") for path in here.glob("bench_*.py"))
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    parser.add_argument("--out", type=Path, default=here / "out", help="where plots go")
    parser.add_argument("--quick", action="store_true", help="few seeds and small sizes")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.names or known:
        print(f"\n## {name}", flush=True)
        module = importlib.import_module(f"benchmarks.bench_{name}")
        module.main(Bench(args.out, args.data, args.quick))


if __name__ == "__main__":
    main()
