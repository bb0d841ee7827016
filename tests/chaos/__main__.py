"""`make chaos ARGS="--seed 2 --faults 400"`."""

import argparse
import contextlib
import shutil
import tempfile
from pathlib import Path

from chaos.run import check
from chaos.world import World

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=200)
args = parser.parse_args()
folder = Path(tempfile.mkdtemp(prefix="anteroom-chaos-"))
print(f"If it fails, the logs stay in {folder}", flush=True)
with contextlib.ExitStack() as closing:
    print(check(World(folder, closing), args.seed, args.faults))
print("Every promise held, and the checker caught each one that was then broken on purpose.")
shutil.rmtree(folder)
