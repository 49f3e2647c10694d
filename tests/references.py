"""Reference cases that any clone can make, in the layout of those beside the project. None uses the package."""

import itertools
import json
import random
import subprocess
from pathlib import Path

import numpy as np
from oracles import differences


def make(folder):
    for name in ("sem", "networks", "dagitty", "identifiability"):
        (folder / name).mkdir()
    subprocess.run(["Rscript", Path(__file__).with_name("lavaan_reference.R"), folder / "sem"], check=True)
    rng = random.Random(0)
    (folder / "networks" / "random.json").write_text(json.dumps(gaussian_network(rng, 45)))
    edges = [f"v{a} {rng.choice(['->', '->', '<->'])} v{b}" for a, b in pairs(rng, 10, 0.25)]
    (folder / "dagitty" / "random.txt").write_text("\n".join(["dag {", 'v0 [latent,pos="1,2"]', *edges, "}"]))
    graphs = [{"directed": pairs(rng, 4, 0.5), "bidirected": pairs(rng, 4, 0.35)} for _ in range(150)]
    text = json.dumps([graph | {"nullity": nullity(**graph)} for graph in graphs])
    (folder / "identifiability" / "mixed4.json").write_text(text)
    return folder


def pairs(rng, size, share):
    return [pair for pair in itertools.combinations(range(1, size + 1), 2) if rng.random() < share]


def gaussian_network(rng, size):
    names = [f"g{k}" for k in range(1, size + 1)]
    arcs, cpds = [[f"g{a}", f"g{b}"] for a, b in pairs(rng, size, 0.07)], {}
    for name in names:
        parents = [a for a, b in arcs if b == name]
        coefficients = {term: [round(rng.uniform(-1, 1), 4)] for term in ["(Intercept)", *parents]}
        cpds[name] = {"coefficients": coefficients, "variance": [round(rng.uniform(0.1, 2), 4)], "parents": parents}
    return {"nodes": names, "arcs": arcs, "cpds": cpds}


def nullity(directed, bidirected):
    """Of the Jacobian of (I - A)^-1 Σ (I - A)^-T on four nodes, at a random point."""

    def covariance(theta):
        A, noise = np.zeros((4, 4)), np.diag(2 + theta[:4])
        for (a, b), x in zip(directed, theta[4:]):
            A[b - 1, a - 1] = x
        for (a, b), x in zip(bidirected, theta[4 + len(directed) :]):
            noise[a - 1, b - 1] = noise[b - 1, a - 1] = x
        T = np.linalg.inv(np.eye(4) - A)
        return (T @ noise @ T.T).ravel()

    theta = np.random.default_rng(0).uniform(0.3, 0.9, 4 + len(directed) + len(bidirected))
    return len(theta) - int(np.linalg.matrix_rank(differences(covariance, theta), tol=1e-7))
