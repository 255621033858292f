"""From a nonlinear reactor to its operating point, a linear model, and LQG control of it."""

import matplotlib.pyplot as plt

import holdloop as hl
from holdloop import blocks, library

reactor = library.VanDeVusseReactor()
point = hl.steady_state(reactor, {"dilution": 18.83, "cooling": -4495.7})
model = hl.linearize(reactor, point, inputs=["dilution", "cooling"], outputs=["cB", "T"])
lqg = library.LinearController.lqg(
    model,  # it carries its operating point, so the controller is wired in real units
    Q=[100, 1000, 1, 1, 1e5, 1e3],  # the four states, then the integrals of the two errors
    R=[1, 1e-6],
    process_noise=0.1,
    measurement_noise=[1e-4, 0.1],
    integral="measurement",
    limits=([5, -8500], [35, 0]),
)

d = hl.Diagram("LQG control of a reactor")
d.add("setpoint", blocks.Table([0, 0.5, 3], [[0.9, 134.15], [1.0, 134.15], [0.8, 134.15]]))
d.add("lqg", lqg, "setpoint", "measured")
d.add("reactor", reactor, dilution="lqg[0]", cooling="lqg[1]")
d.add("noise", blocks.WhiteNoise(variance=[1e-4, 0.1], sample_time=0.001))
d.add("measured", blocks.Sum("++"), "reactor", "noise")
d.add("product", blocks.Scope(), "reactor.cB", "setpoint[0]")
d.add("temperature", blocks.Scope(), "reactor.T", "setpoint[1]")
d.add("dilution", blocks.Scope(), "lqg[0]")
d.add("cooling", blocks.Scope(), "lqg[1]")

hl.simulate(d, 5).plot()
plt.show()
