"""The CPU time that it takes to compile a time-varying Kalman filter with dense matrices."""

import time

import numpy as np

import holdloop as hl
from holdloop import blocks, library

STEPS = 10_000


def filtered_plant(states: int, outputs: int, *, correlated: bool = False) -> hl.Diagram:
    random = np.random.default_rng(states + outputs)
    A = 0.95 * np.linalg.qr(random.normal(size=(states, states)))[0]
    B, C = random.normal(size=(states, 2)), random.normal(size=(outputs, states))
    S = 0.01 * random.normal(size=(states, outputs)) if correlated else None
    estimator = library.KalmanFilter(
        A, B, C, 1, 1, cross_covariance=S, sample_time=1, initial_covariance=10
    )
    diagram = hl.Diagram()
    diagram.add("u", blocks.WhiteNoise([1, 1], sample_time=1))
    diagram.add("plant", blocks.StateSpace(A, B, C, sample_time=1), "u")
    diagram.add("filter", estimator, "plant", "u")
    return diagram


def main() -> None:
    hl.simulate(filtered_plant(12, 2), 1)  # loads the stepping loop and the kernels
    print("states  outputs  correlated  compile (s)  step (µs)")
    for outputs, correlated in ((2, False), (5, False), (10, False), (20, False), (10, True)):
        diagram = filtered_plant(20, outputs, correlated=correlated)
        start = time.process_time()
        simulator = hl.Simulator(diagram, t_eval=[STEPS])
        compiled = time.process_time()
        result = simulator.run()
        step = 1e6 * (time.process_time() - compiled) / STEPS
        assert not result.stats["python_blocks"]
        print(f"{20:6}  {outputs:7}  {correlated!s:>10}  {compiled - start:11.2f}  {step:9.1f}")


if __name__ == "__main__":
    main()
