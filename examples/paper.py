"""Reproduce the experiments of the paper: python examples/paper.py chain (or skip).

The paper is T. Wadayama, "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks".
Each line prints its value beside ours. Its random numbers are not ours, so a Monte-Carlo figure is compared
within three standard deviations of the difference. The exit status is 1 if any line disagrees.
"""

import argparse
from pathlib import Path

import kalman
import numpy as np
from matplotlib import pyplot as plt
from scipy import stats
from scipy.linalg import solve_discrete_lyapunov

import gbn_sym as gs

S, T = np.array([[1, 0.5], [0, 1]]), np.array([[0.4, -0.6], [0.2, 0.6]])
A, SKIP, P0, Q, R = S @ T, np.array([[0.15, 0], [0.05, 0.1]]), np.eye(2), 0.1 * np.eye(2), 0.2 * np.eye(2)
STATES, TRIALS, PAIR = [f"x{t}" for t in range(1, 9)], 400, ["T[0,0]", "T[1,0]"]
ROUNDING = 1e-14
verdicts = []


def report(what, paper, ours, agrees):
    verdicts.append(bool(np.all(agrees)))
    paper, ours = (x if isinstance(x, str) else " ".join(f"{v:.3g}" for v in np.ravel(x)) for x in (paper, ours))
    print(f"{what:<46}{paper:>22}{ours:>24}  {'ok' if verdicts[-1] else 'DIFFERS'}")


def digits(what, paper, ours, last):
    """A deterministic figure, which the paper rounds to the digit `last`."""
    report(what, paper, ours, abs(np.subtract(paper, ours)) <= last / 2)


def recursion(what, paper, law, oracle, given=None):
    error = max(abs(law.cov(x, given) - P).max() for x, P in zip(STATES, oracle, strict=True))
    report(what, paper, error, error < ROUNDING)


def sampling(law):
    K = law.cov()
    for size, paper in ((10**3, 7.4e-2), (10**4, 3.4e-2), (10**5, 7.1e-3), (10**6, 2.7e-3)):
        # One draw's error is skewed and noisy, so ours is the root mean square over a million rows in all.
        draws = np.hstack(list(law.sample(10**6, seed=size).values())).reshape(-1, size, len(K))
        error = np.sqrt(((draws.transpose(0, 2, 1) @ draws / size - K) ** 2).sum() / len(draws)) / np.linalg.norm(K)
        # The squared error is a weighted sum of chi-squares, whose variance follows from K's spectrum.
        t2, t4 = (np.trace(np.linalg.matrix_power(K, k)) for k in (2, 4))
        deviation = np.sqrt(4 * (t2**2 + t4) * (1 + 1 / len(draws))) / t2 / size
        report(f"sampling error at {size:,}", paper, error, abs(error**2 - paper**2) < 3 * deviation)


def recovery(net, paper_errors, paper_losses=None):
    size, start = 200_000, 0.5 * np.random.default_rng(0).standard_normal((2, 2))
    data = net.at().sample(size, seed=1)
    fit, bound = gs.fit(net, data, mean="model", start={"T": start}), gs.fisher(net).covariance(size)
    for (name, factor), paper in zip({"T": np.eye(2), "A": S}.items(), paper_errors):
        error, spread = np.linalg.norm(factor @ (fit.params["T"] - T)), np.kron(factor, np.eye(2))
        draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), spread @ bound @ spread.T, 100_000)
        low, high = np.quantile(np.linalg.norm(draws, axis=1), stats.norm.cdf([-3, 3]))
        report(
            f"error in {name} from a random start",
            paper,
            error,
            fit.converged and low < min(paper, error) <= max(paper, error) < high,
        )
    if paper_losses:
        first, last = (-2 * loglik / size - 16 * np.log(2 * np.pi) for loglik in (fit.history[0], fit.loglik))
        report("objective at the start (depends on the draw)", paper_losses[0], first, first > last)
        report(
            "objective at the end",
            paper_losses[1],
            last,
            abs(last - paper_losses[1]) < 0.005 + 3 * np.sqrt(2 * 32 / size),
        )


def validation(net, what, analytic, empirical, observed=None):
    study = gs.monte_carlo(net, n=2000, trials=TRIALS, observed=observed, seed=2000)
    digits(f"bound x 1000{what}", analytic, 1000 * study.bound, 0.1)
    gap = abs(1000 * study.scatter - empirical)
    report(f"scatter x 1000{what}", empirical, 1000 * study.scatter, gap < 0.05 + 3000 * study.bound / np.sqrt(TRIALS))
    return study


def chain():
    net = gs.models.chain()
    law, information = net.at(), gs.fisher(net)
    digits("spectral radius of A", 0.6, abs(np.linalg.eigvals(A)).max(), 0.1)
    recursion("error against Kalman prediction", 6.9e-18, law, kalman.predict(A, Q, P0, 8))
    digits("gap to the Lyapunov limit", 9.6e-4, np.linalg.norm(law.cov("x8") - solve_discrete_lyapunov(A, Q)), 1e-5)
    recursion("error against the RTS smoother", 1.5e-16, law, kalman.smooth(A, Q, R, P0, 8), net.observed)
    digits("I(x3; x5 | x4)", 0, law.mutual_information("x3", "x5", "x4"), ROUNDING)
    digits("I(x3; x5 | x6)", 0.156, law.mutual_information("x3", "x5", "x6"), 1e-3)
    sampling(law)
    recovery(net, (8.5e-4, 7.4e-4), (5.99, 0.99))
    digits("Fisher rank", 4, information.rank, 0)
    digits("Fisher eigenvalues", [4.6, 6.7, 13.2, 17.0], information.eigenvalues, 0.1)
    studies = {2000: validation(net, "", [8.7, 8.4, 7.5, 7.0], [8.9, 8.3, 7.4, 7.0])}
    studies |= {n: gs.monte_carlo(net, n=n, trials=TRIALS, seed=n) for n in (500, 1000, 4000, 8000)}
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
    sizes = sorted(studies)
    for n in sizes:
        ratio = studies[n].scatter / studies[n].bound
        report(f"scatter / bound at {n:,}", "1, in a figure", ratio, abs(ratio - 1) < 3 / np.sqrt(2 * TRIALS))
    for k, name in enumerate(information.names):
        left.loglog(sizes, [studies[n].bound[k] for n in sizes], f"C{k}-", lw=1, label=name)
        left.loglog(sizes, [studies[n].scatter[k] for n in sizes], f"C{k}o", ms=4)
    left.set(xlabel="trajectories", ylabel="standard error")
    left.set_xticks(sizes, sizes)
    left.set_xticks([], minor=True)
    left.set_title(f"The bound (lines) and the scatter of {TRIALS} fits (dots)", size=10)
    left.legend(frameon=False, fontsize=8)
    gs.plots.ellipse(information, 2000, PAIR, T[:, 0], cloud=studies[2000], ax=right)
    return figure


def skip():
    net, odd = gs.models.skip(), ["y1", "y3", "y5", "y7"]
    law = net.at()
    recursion("error against the companion form", 8.6e-17, law, kalman.companion(A, SKIP, Q, P0, 8))
    digits("I(x2; x4 | x3)", 0.023, law.mutual_information("x2", "x4", "x3"), 1e-3)
    digits("I(x2; x5 | x3, x4)", 0, law.mutual_information("x2", "x5", ["x3", "x4"]), ROUNDING)
    recovery(net, (5.5e-4,))
    every, half = gs.fisher(net), gs.fisher(net, observed=odd)
    digits("Fisher rank: all sensors, odd sensors", [4, 4], [every.rank, half.rank], 0)
    near = validation(net, "", [7.5, 7.3, 6.6, 6.2], [7.7, 7.8, 6.8, 6.4])
    far = validation(net, ", odd sensors", [10.0, 9.6, 8.5, 7.9], [10.1, 10.1, 8.6, 7.7], odd)
    figure = gs.plots.ellipse(half, 2000, PAIR, T[:, 0], cloud=far, label="odd sensors", color="#d55e00")
    return gs.plots.ellipse(every, 2000, PAIR, T[:, 0], cloud=near, label="all sensors", ax=figure.axes[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("model", choices=["chain", "skip"])
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output", help="a folder for the figure")
    args = parser.parse_args()
    print(f"{'':<46}{'paper':>22}{'ours':>24}")
    picture = {"chain": chain, "skip": skip}[args.model]()
    args.output.mkdir(parents=True, exist_ok=True)
    picture.savefig(args.output / f"{args.model}.png", dpi=130)
    print(f"wrote {args.output / args.model}.png")
    raise SystemExit(not all(verdicts))
