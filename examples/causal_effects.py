"""A hidden confounder biases regression. A mediator lets the effect be proved identifiable and estimated anyway."""

import numpy as np

import gbn_sym as gs

net = gs.parse_model("dag { dose -> level -> recovery; health [latent]; health -> {dose recovery} }")
print(gs.prove_effect(net, "dose", "recovery").claim)
print("the effect is", net.symbolic().effect("dose", "recovery")[0])

truth = dict.fromkeys(net.params, 1.0) | {"level~dose": 0.8, "recovery~level": 0.5, "dose~health": -1.5}
data = net.at(truth).sample(5000, seed=0)
fit = gs.fit(net, data)
effect, se = (x.item() for x in fit.effect("dose", "recovery"))
print(f"true 0.400, estimated {effect:.3f} +- {se:.3f}")
print(f"plain regression gives {np.polyfit(data['dose'][:, 0], data['recovery'][:, 0], 1)[0]:.3f}")
assert abs(effect - 0.4) < 3 * se

treated = net.do({"dose": 2.0}).at(fit.params).mean("recovery").item()
other = fit.law.counterfactual("recovery", do={"dose": 2.0}, given={"dose": 0.0, "recovery": -1.0}).mean.item()
print(f"mean recovery at dose 2: {treated:.3f}; for someone who had -1 at dose 0, it would have been {other:.3f}")
