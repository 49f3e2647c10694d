"""The classical covariance recursions for x_t = A x_(t-1) + u_t and y_t = x_t + w_t, without gbn_sym."""

import numpy as np


def predict(A, Q, P0, steps):
    """Cov(x_t), with no measurements."""
    covariances = [P0]
    while len(covariances) < steps:
        covariances.append(A @ covariances[-1] @ A.T + Q)
    return covariances


def smooth(A, Q, R, P0, steps):
    """Cov(x_t | all y), by the Kalman filter and the Rauch-Tung-Striebel pass."""
    predicted, filtered = [P0], []
    for _ in range(steps):
        P = predicted[-1]
        filtered.append(P - P @ np.linalg.solve(P + R, P))
        predicted.append(A @ filtered[-1] @ A.T + Q)
    smoothed = [filtered[-1]]
    for t in reversed(range(steps - 1)):
        gain = np.linalg.solve(predicted[t + 1], A @ filtered[t]).T
        smoothed.insert(0, filtered[t] + gain @ (smoothed[0] - predicted[t + 1]) @ gain.T)
    return smoothed


def companion(A, C, Q, P0, steps):
    """Cov(x_t) with a further term C x_(t-2), from the stacked state (x_t, x_(t-1))."""
    d, zero = len(A), np.zeros_like(A)
    transition = np.block([[A, C], [np.eye(d), zero]])
    noise, start = (np.block([[top, zero], [zero, zero]]) for top in (Q, P0))
    return [P[:d, :d] for P in predict(transition, noise, start, steps)]
