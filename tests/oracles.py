"""Reference computations that share no code with the package."""

import numpy as np
import pandas as pd


def differences(function, x, step=1e-6):
    """Central differences in each entry of a real array."""
    x = np.array(x, dtype=float)
    units = np.eye(x.size).reshape(-1, *x.shape)
    slopes = np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in units])
    return slopes.reshape(x.shape + slopes.shape[1:])


def exact_sample(covariance, names, n=200, seed=0):
    """Rows whose mean is zero and whose covariance, with divisor n, is exactly the one given."""
    rows = np.random.default_rng(seed).standard_normal((n, len(names)))
    white = np.linalg.qr(rows - rows.mean(axis=0))[0] * np.sqrt(n)
    return pd.DataFrame(white @ np.linalg.cholesky(covariance).T, columns=list(names))


def factor_rows(n=300, seed=0, variables=6):
    """Two correlated factors, each measured by half of the columns x0, x1, ..."""
    rng = np.random.default_rng(seed)
    scores = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)
    rows = np.repeat(scores, variables // 2, axis=1) * np.linspace(0.8, 1.3, variables)
    return pd.DataFrame(rows + 0.7 * rng.standard_normal(rows.shape), columns=[f"x{i}" for i in range(variables)])


TWO_FACTORS = "f =~ x0 + x1 + x2\ng =~ x3 + x4 + x5"


def gaussian_loglik(rows, mean, covariance):
    """One value for each row, on the cells that are present."""
    from scipy.stats import multivariate_normal

    values = []
    for row in np.asarray(rows):
        seen = ~np.isnan(row)
        law = multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]) if seen.any() else None
        values.append(law.logpdf(row[seen]) if law else 0.0)
    return np.array(values)
