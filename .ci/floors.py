"""Print a pip constraint for each lower bound in setup.cfg, which pins the package to that bound."""

import configparser
import re
from pathlib import Path

TOOLS = ("manual", "dev", "benchmark")  # extras that a user of the package does not need

config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
extras = [text for extra, text in config["options.extras_require"].items() if extra not in TOOLS]
for requirement in dict.fromkeys("\n".join([config["options"]["install_requires"], *extras]).split()):
    if not (found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)):
        raise SystemExit(f"{requirement} in setup.cfg has no lower bound")
    print(f"{found[1]}=={found[2]}")
