"""A two-antenna amplify-and-forward relay, beside a reflecting surface whose elements only shift phase."""

import numpy as np

import gbn_sym as gs

rng = np.random.default_rng(0)


def channel(rows, columns):
    return (rng.standard_normal((rows, columns)) + 1j * rng.standard_normal((rows, columns))) / np.sqrt(2)


gain = gs.Param("F", (2, 2), complex=True, value=0.5 * np.eye(2))
angles = gs.Param("theta", 4, value=np.zeros(4))
reflected = 0.3 * channel(2, 4) @ gs.diag(gs.phase(angles)) @ channel(4, 2)

net = gs.Network(complex=True)
net.add_node("source", dim=2, noise=1)
net.add_node("received", dim=2, parents={"source": channel(2, 2)}, noise=0.1)
net.add_node("sent", dim=2, parents={"received": gain}, noise=0)
net.add_node("sink", dim=2, parents={"sent": channel(2, 2), "source": reflected}, noise=0.1)

print(gs.prove_independence(net, "received", "sink", given=["source", "sent"]).claim)

before = net.at().mutual_information("source", "sink")
power = np.trace(net.at().cov("sent")).real
design = gs.maximize_information(net, "source", "sink", over=[gain, angles], power={"sent": power})
print(f"at relay power {power:.2f}, the rate rises from {before:.3f} to {design.value:.3f} nats")
assert design.converged and design.value > before
