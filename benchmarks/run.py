"""Run each case beside its peer and print time ratios and peak memory: python benchmarks/run.py [CASE ...]

Every case runs in a process of its own. Times are the best of several runs after a warm-up, or of one run where
that takes seconds. Memory is the peak resident size of that process before the peer is loaded.
"""

import json
import subprocess
import sys

import fitting
import hard
import scale
import series
import uniqueness

import proofs

CASES = fitting.CASES | series.CASES | hard.CASES | scale.CASES | proofs.CASES | uniqueness.CASES


def main(names):
    if names[:1] == ["--one"]:
        print(json.dumps(CASES[names[1]]()))
        return 0
    if unknown := [name for name in names if name not in CASES]:
        print(f"unknown case {unknown[0]!r}; the cases are {', '.join(CASES)}", file=sys.stderr)
        return 2
    failed = False
    print("| case | ours (s) | peer | peer (s) | peer / ours | peak MB | result |\n|---|---|---|---|---|---|---|")
    for name in names or CASES:
        done = subprocess.run([sys.executable, __file__, "--one", name], stdout=subprocess.PIPE, text=True)
        failed |= bool(done.returncode)
        for row in [{"note": "FAILED"}] if done.returncode else json.loads(done.stdout.splitlines()[-1]):
            ours, theirs = row.get("ours"), row.get("theirs")
            cells = [row.get("case", name), ours, row.get("peer"), theirs, theirs and theirs / ours, row.get("memory")]
            text = ["" if x is None else f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells]
            print("|", " | ".join([*text, row.get("note", "")]), "|", flush=True)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
