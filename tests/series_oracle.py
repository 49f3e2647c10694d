"""Random series, each with its law written out as one dense Gaussian in plain NumPy."""

from typing import NamedTuple

import numpy as np

import gbn_sym as gs

_BURN_IN = 70  # steps after which these stable systems have forgotten their start


class Dense(NamedTuple):
    """All variables, step by step, are mean + flat @ δ + noise of covariance `cov`, for a δ of infinite variance."""

    mean: np.ndarray
    cov: np.ndarray
    flat: np.ndarray

    def given(self, seen, values):
        """The log-likelihood, and every variable's mean and variance."""
        W = np.linalg.inv(self.cov[np.ix_(seen, seen)])
        X, gap = self.flat[seen], values - self.mean[seen]
        whitener = np.linalg.inv(np.linalg.cholesky(self.cov[np.ix_(seen, seen)]))
        _, sizes, axes = np.linalg.svd(np.concatenate([whitener @ X, np.zeros((X.shape[1],) * 2)]))
        strengths, axes = sizes**2, axes.T
        known = strengths > 1e-20 * strengths.max(initial=0)
        root = axes[:, known] / np.sqrt(strengths[known])
        delta = root @ ((whitener @ X @ root).T @ whitener @ gap)
        gap = gap - X @ delta
        gain = self.cov[:, seen] @ W
        rest = self.flat - gain @ X
        variance = self.cov.diagonal() - (gain * self.cov[:, seen]).sum(axis=1) + ((rest @ root) ** 2).sum(axis=1)
        variance[np.linalg.norm(rest @ axes[:, ~known], axis=1) > 1e-7] = np.inf
        deviance = gap @ W @ gap - np.linalg.slogdet(W / (2 * np.pi))[1] + np.log(strengths[known]).sum()
        return -deviance / 2, self.mean + self.flat @ delta + gain @ gap, variance


class RandomSeries:
    """A hidden x drives y, which may be noiseless or depend on its own past. `start` is for x."""

    def __init__(self, seed, start):
        rng = np.random.default_rng(seed)
        self.start = start
        self.m, self.p = m, p = rng.integers(1, 5), rng.integers(1, 4)
        self.is_noiseless = p <= m and rng.random() < 0.4
        self.is_correlated = not self.is_noiseless and start == "stationary" and rng.random() < 0.5
        self.varies = rng.random() < 0.4 and start != "stationary"
        self.lag = int(rng.integers(1, 4))
        shapes = {"A": (m, m), "H": (p, m), "B": (m, 2), "D": (p, 2), "M": (p, m), "c": (m,), "Y": (p, p)}
        self.values = {name: rng.normal(size=shape) for name, shape in shapes.items()}
        self.values["H"] = 0.3 * self.values["H"] + np.eye(p, m)
        for name, size in {"A": 0.45, "Y": 0.3, "M": 0.1}.items():
            self.values[name] *= size / np.linalg.norm(self.values[name], 2)
        self.values |= {"a": 0.1, "Q": _covariance(rng, m)}
        if not self.is_noiseless:
            self.values["R"] = _covariance(rng, p)
        if self.is_correlated:
            self.values["S"] = 0.1 * rng.normal(size=(m, p))
        self.series = self._built()

    def _built(self):
        P = {k: gs.Covariance(k, len(x)) if k in "QR" else gs.Param(k, np.shape(x)) for k, x in self.values.items()}
        w = gs.Param("w") if self.varies else 1
        step = gs.Network()
        step.add_input("u", 2)
        step.add_node("x", self.m, {"u": P["B"]}, w * P["Q"], hidden=True, offset=P["c"])
        step.add_node("y", self.p, {"x": w * P["H"]}, P.get("R", 0))
        if self.is_correlated:
            step.correlate("x", "y", P["S"])
        decay = P["a"] ** w if self.varies else P["a"]
        lags = {("x", "x", 1): P["A"], ("x", "x", self.lag + 1): decay, ("u", "y", 2): P["D"]}
        lags |= {("x", "y", 1): P["M"], ("y", "y", 1): P["Y"]}
        initial = self.start if self.start == "stationary" else {"x": self.start}
        return gs.Series(step, lags, initial, varying="w" if self.varies else None)

    def data(self, seed, steps, gaps):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(steps, self.p))
        y[rng.random(y.shape) < gaps] = np.nan
        return {"y": y, "u": rng.normal(size=(steps, 2))} | ({"w": rng.uniform(0.8, 1.3, steps)} if self.varies else {})

    def dense(self, values, data):
        m, n = self.m, self.m + self.p
        before = _BURN_IN if self.start == "stationary" else 0
        u = np.concatenate([data["u"][:1].repeat(before, axis=0), data["u"]])
        steps = len(u)
        A, noise = np.zeros((2, steps, n, steps, n))
        offsets = np.zeros((steps, n))
        x, y = slice(m), slice(m, n)
        for t in range(steps):
            w = data["w"][t] if self.varies else 1
            A[t, y, t, x] = w * values["H"]
            if t:
                A[t, x, t - 1, x], A[t, y, t - 1, x], A[t, y, t - 1, y] = values["A"], values["M"], values["Y"]
            if t > self.lag:
                A[t, x, t - self.lag - 1, x] = values["a"] ** w * np.eye(m)
            offsets[t, x] = values["c"] + values["B"] @ u[t]
            offsets[t, y] = values["D"] @ u[t - 2] if t >= 2 else 0
            noise[t, x, t, x], noise[t, y, t, y] = w * values["Q"], values.get("R", 0)
            noise[t, x, t, y] = values.get("S", 0)
            noise[t, y, t, x] = noise[t, x, t, y].T
        if not isinstance(self.start, str):
            noise[0, x, 0, x] = self.start * np.eye(m)
        T = np.linalg.inv(np.eye(steps * n) - A.reshape(steps * n, -1))[before * n :]
        flat = T.reshape(-1, steps, n)[:, : self.lag + 1 if self.start == "diffuse" else 0, x].reshape(len(T), -1)
        return Dense(T @ offsets.ravel(), T @ noise.reshape(steps * n, -1) @ T.T, flat)

    def posterior(self, values, data, upto=None):
        """Given the cells of the first `upto` steps: the log-likelihood, and means and variances of (steps, m + p)."""
        cells = np.concatenate([np.full((len(data["y"]), self.m), np.nan), data["y"]], axis=1)
        seen = np.flatnonzero(~np.isnan(cells[:upto]))
        loglik, mean, variance = self.dense(values, data).given(seen, cells.ravel()[seen])
        return loglik, mean.reshape(cells.shape), variance.reshape(cells.shape)


def _covariance(rng, dim):
    root = rng.normal(size=(dim, dim))
    return root @ root.T / dim + 0.5 * np.eye(dim)
