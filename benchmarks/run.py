"""Run each case beside its peer and print time ratios and peak memory: python benchmarks/run.py [CASE ...]

Every case runs in a process of its own. Times are the best of several runs after a warm-up, or of one run where
that takes seconds. Memory is the peak resident size of that process before the peer is loaded.
"""

import json
import subprocess
import sys
from importlib import import_module

MODULES = "fitting", "series", "scripts", "hard", "scale", "proofs", "uniqueness", "theorems", "gradients", "rejections"
MODULES += "constraints", "nesting"


def main(names):
    if names[:1] == ["--one"]:
        print(json.dumps(import_module(names[1]).CASES[names[2]]()))  # alone, so that no other's imports count
        return 0
    homes = {name: module for module in MODULES for name in import_module(module).CASES}
    if unknown := [name for name in names if name not in homes]:
        print(f"unknown case {unknown[0]!r}; the cases are {', '.join(homes)}", file=sys.stderr)
        return 2
    failed = False
    print("| case | ours (s) | peer | peer (s) | peer / ours | peak MB | result |\n|---|---|---|---|---|---|---|")
    for name in names or homes:
        done = subprocess.run([sys.executable, __file__, "--one", homes[name], name], stdout=subprocess.PIPE, text=True)
        failed |= bool(done.returncode)
        for row in [{"note": "FAILED"}] if done.returncode else json.loads(done.stdout.splitlines()[-1]):
            ours, theirs = row.get("ours"), row.get("theirs")
            cells = [row.get("case", name), ours, row.get("peer"), theirs, theirs and theirs / ours, row.get("memory")]
            text = ["" if x is None else f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells]
            print("|", " | ".join([*text, row.get("note", "")]), "|", flush=True)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
