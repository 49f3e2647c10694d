"""Growth with size, memory, and start-up."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import best, peak_megabytes

import gbn_sym as gs


def smoothing(model, gaps):
    from autograd import value_and_grad

    def timed(steps):
        net = getattr(gs.models, model)(steps)
        draws, rng = net.at().sample(1, seed=0), np.random.default_rng(0)
        data = {name: np.where(rng.random((1, 2)) < gaps, np.nan, draws[name]) for name in net.observed}

        def work():
            net._structure.cache.clear()
            loglik, _ = value_and_grad(lambda T: net.at({"T": T}).loglik(data))(net.params["T"].value)
            return loglik, net.at().predict(data)

        return best(work, 4.0)[0]

    short, long = timed(10_000), timed(100_000)
    case = f"{model}, 100,000 steps{', 10% gaps' * bool(gaps)}: likelihood, gradient, smoothing"
    row = {"case": case, "ours": long, "peer": "ours at 10,000", "theirs": short, "memory": peak_megabytes()}
    return [row | {"note": f"{long / short:.1f} times the time"}]


def covariance():
    rng, size, net = np.random.default_rng(0), 1000, gs.Network()
    A, noise = np.zeros((size, size)), rng.uniform(0.5, 1.5, size)
    for j in range(size):
        parents = rng.choice(j, min(j, 2), replace=False)
        A[j, parents] = rng.uniform(-0.7, 0.7, len(parents))
        net.add_node(f"v{j}", parents={f"v{i}": A[j, i] for i in parents}, noise=noise[j])

    def cold():
        net._structure.cache.clear()
        return net.at().cov()

    def closed_form():
        T = np.linalg.inv(np.eye(size) - A)
        return (T * noise) @ T.T

    (ours, K), memory = best(cold), peak_megabytes()
    dense, wanted = best(closed_form)
    from pgmpy.factors.continuous import LinearGaussianCPD
    from pgmpy.models import LinearGaussianBayesianNetwork

    model = LinearGaussianBayesianNetwork(list(net.edges))
    for j in range(size):
        (parents,) = np.nonzero(A[j])
        model.add_cpds(LinearGaussianCPD(f"v{j}", [0, *A[j, parents]], noise[j] ** 0.5, [f"v{i}" for i in parents]))
    theirs, (_, other) = best(model.to_joint_gaussian)
    assert np.allclose(K, wanted) and np.allclose(np.sort(K.diagonal()), np.sort(other.diagonal()))
    row = {"case": "joint covariance, 1,000 nodes", "ours": ours, "memory": memory, "note": "the same matrix"}
    return [row | {"peer": "pgmpy", "theirs": theirs}, row | {"peer": "dense closed form", "theirs": dense}]


def start_up():
    def timed(*command):
        return best(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))[0]

    program, theirs = str(Path(sys.executable).with_name("gbn-sym")), timed(sys.executable, "-c", "import sympy")
    certificate = str(Path(__file__).parents[1] / "proofs" / "scale_gauge.json")
    times = {"gbn-sym --help": timed(program, "--help"), "gbn-sym check": timed(program, "check", certificate)}
    return [{"case": case, "ours": ours, "peer": "import sympy", "theirs": theirs} for case, ours in times.items()]


def streaming():
    net, rows = gs.models.chain(), []
    for chunks in (10, 100):
        seconds, fit = best(lambda n=chunks: gs.fit(net, (net.at().sample(100_000, seed) for seed in range(n))), 0.1)
        assert fit.converged and abs(fit.params["T"] - net.params["T"].value).max() < 5 * fit.se["T"].max()
        rows.append({"case": f"{fit.n:,} rows drawn and fitted in chunks", "ours": seconds, "memory": peak_megabytes()})
    return rows


def reading():
    """The time to read each format at ten times a size, over the time at that size."""
    factor = gs.parse_model("f =~ a + b + c")
    writers = {
        "lavaan": lambda n: "\n".join(f"x{i + 1} ~ b{i}*x{i}" for i in range(n)),
        "dagitty": lambda n: "dag {\n" + "\n".join(f"x{i} -> x{i + 1}" for i in range(n)) + "}",
        "CSV": lambda n: "a,b,c\n" + "1.25,-0.5,3.75\n" * (20 * n),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in (*writers, "JSON"):
            times, path = [], Path(folder, "file")
            for n in (2000, 20_000):
                path.write_text(writers.get(name, writers["lavaan"])(n))
                if name == "JSON":
                    gs.read_model(path).save(path)
                times.append(
                    best(partial(gs.read_data, path, factor) if name == "CSV" else partial(gs.read_model, path))[0]
                )
            size = "400,000 rows" if name == "CSV" else "20,000 nodes"
            row = {"case": f"read {name}, {size}", "ours": times[1], "peer": "ours at a tenth", "theirs": times[0]}
            rows.append(row | {"note": f"{times[1] / times[0]:.1f} times the time"})
    return rows


# Runs the command line, and then writes the peak memory of its process as the last line of standard error.
MEASURED_COMMAND = """
import sys
from measure import peak_megabytes
from gbn_sym._front.cli import main
status = main(sys.argv[1:])
print(peak_megabytes(), file=sys.stderr)
sys.exit(status)
"""


def large_model(shape, size, rows):
    """The text of a sparse DAG or of a chain of factors with ten indicators each, and data that follow it."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((rows, size))
    if shape == "DAG":
        edges = [(i, j) for j in range(1, size) for i in rng.choice(j, min(j, 2), replace=False)]
        for i, j in edges:
            data[:, j] += 0.4 * data[:, i]
        return "dag {\n" + "\n".join(f"v{i} -> v{j}" for i, j in edges) + "\n}", data
    factors = rng.standard_normal((rows, size // 10))
    lines = [f"f{k} =~ " + " + ".join(f"v{10 * k + i}" for i in range(10)) for k in range(size // 10)]
    for k in range(1, size // 10):
        factors[:, k] += 0.5 * factors[:, k - 1]
        lines.append(f"f{k} ~ f{k - 1}")
    return "\n".join(lines), data + np.repeat(factors, 10, axis=1)


def analysis(shape, size=1000, rows=5000):
    """The time and the memory of `gbn-sym analyze`, against those of `gbn-sym fit`. Each is a whole process."""
    text, data = large_model(shape, size, rows)
    with tempfile.TemporaryDirectory() as folder:
        model, table, page = (Path(folder, name) for name in ("model.txt", "data.csv", "report.html"))
        model.write_text(text)
        np.savetxt(table, data, fmt="%.4f", delimiter=",", header=",".join(f"v{j}" for j in range(size)), comments="")

        def measured(name, *flags):
            command = [sys.executable, "-c", MEASURED_COMMAND, name, model, table, *flags]
            seconds, run = best(
                partial(subprocess.run, command, check=True, capture_output=True, cwd=Path(__file__).parent)
            )
            return seconds, int(run.stderr.split()[-1])

        fit_seconds, fit_memory = measured("fit")
        results = []
        for output, flags in {"text": [], "JSON": ["--json"], "HTML": ["--report", page]}.items():
            seconds, memory = measured("analyze", *flags)
            note = f"{seconds / fit_seconds:.1f} times the time, {memory / fit_memory:.1f} times the memory"
            row = {"case": f"analyze as {output}, {shape} of {size:,} variables", "ours": seconds, "memory": memory}
            results.append(row | {"peer": "the fit alone", "theirs": fit_seconds, "note": note})
    return results


CASES = {
    "smooth": partial(smoothing, "chain", 0),
    "smooth-skip": partial(smoothing, "skip", 0),
    "smooth-gaps": partial(smoothing, "chain", 0.1),
    "covariance": covariance,
    "start-up": start_up,
    "streaming": streaming,
    "reading": reading,
    "analyze-factors": partial(analysis, "factor model"),
    "analyze-dag": partial(analysis, "DAG"),
}
