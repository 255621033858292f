"""Two sampled PI controllers fill four coupled tanks, and follow a setpoint step."""

import matplotlib.pyplot as plt

import holdloop as hl
from holdloop import blocks, library

d = hl.Diagram("level control")
d.add("target", blocks.Step(time=600, before=[30, 30], after=[35, 30]))
d.add("pi", library.PID(kp=10, ki=0.05, limits=(0, 600), sample_time=1), "target", "measured")
d.add("tanks", library.QuadrupleTank(gamma=(0.65, 0.55)), flow="pi")
d.add("noise", blocks.WhiteNoise(variance=[0.01, 0.01], sample_time=1))
d.add("measured", blocks.Sum("++"), "tanks.level[0:2]", "noise")
d.add("scope", blocks.Scope(), "target", "tanks.level[0:2]")

hl.simulate(d, 1200).plot()
plt.show()
