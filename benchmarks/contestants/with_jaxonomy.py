"""jaxonomy on JAX's CPU backend."""

import logging

import jax.numpy as jnp
import jaxonomy
import numpy as np
import workloads as w
from jaxonomy import library


def load():
    logging.disable(logging.INFO)  # it would report every call
    jnp.zeros(1).block_until_ready()


def _runner(system, logged, t_end, method, rows, **more):
    options = jaxonomy.SimulatorOptions(
        ode_solver_method=method, rtol=w.RTOL, atol=w.ATOL, buffer_length=rows, **more
    )
    context, ports = (
        system.create_context(),
        {str(n): block.output_ports[0] for n, block in enumerate(logged)},
    )

    def run():
        log = jaxonomy.simulate(
            system, context, (0.0, t_end), options=options, recorded_signals=ports
        )
        return np.asarray(log.time), np.column_stack([log.outputs[name] for name in ports])

    return run


def _built(*entries):
    """A diagram from (block, its sources...)."""
    builder = jaxonomy.DiagramBuilder()
    for block, *_ in entries:
        builder.add(block)
    for block, *sources in entries:
        for port, source in zip(block.input_ports, sources, strict=True):
            builder.connect(source.output_ports[0], port)
    return builder.build()


class Ode(jaxonomy.LeafSystem):
    def __init__(self, rates, start, inputs=0):
        super().__init__()
        for _ in range(inputs):
            self.declare_input_port()
        self.declare_continuous_state(
            default_value=jnp.array(start),
            ode=lambda time, state, *u, **_: jnp.array(rates(state.continuous_state, *u)),
        )
        self.declare_continuous_state_output()


class Controller(jaxonomy.LeafSystem):
    """Its state has a row for the integrals and one for the held flows."""

    def __init__(self):
        super().__init__()
        self.declare_input_port()
        self.declare_discrete_state(default_value=jnp.zeros((2, 2)))
        self.declare_output_port(
            lambda time, state, *_, **__: state.discrete_state[1], requires_inputs=False
        )
        self.declare_periodic_update(self.sample, period=1.0, offset=0.0)

    def sample(self, time, state, levels, **_):
        error, integrals = (
            jnp.array(w.wanted_levels(time, jnp.sin)) - levels[:2],
            state.discrete_state[0],
        )
        return jnp.stack(
            [integrals + w.KI * error, jnp.clip(w.BIAS + w.KP * error + integrals, 0, w.MOST_FLOW)]
        )


def tanks():
    plant, pi = Ode(lambda x, u: w.level_rates(x, u, jnp.sqrt), w.START_LEVELS, 1), Controller()
    # Its default, dopri5, is quicker here but off by 1e-3.
    return _runner(
        _built((plant, pi), (pi, plant)),
        [plant],
        w.TANKS_END,
        "rk4",
        25_000,
        max_minor_step_size=1.0,
    )


def lags(count):
    entries = [(library.Constant(1.0),)]
    for time in w.lag_times(count):
        error, rate, lag = (
            library.Adder(2, operators="+-"),
            library.Gain(1 / time),
            library.Integrator(0.0),
        )
        entries += [(error, entries[-1][0], lag), (rate, error), (lag, rate)]
    return _runner(_built(*entries), entries[-1][:1], w.LAGS_END, "dopri5", 1000)


def oscillator():
    system = Ode(lambda x: [x[1], w.oscillator_acceleration(x[0], x[1])], [2.0, 0.0])
    return _runner(system, [system], w.OSCILLATOR_END, "bdf", 10_000)


def ball():
    def rebound(time, state, **_):
        return state.with_continuous_state(state.continuous_state * jnp.array([1, -w.RESTITUTION]))

    system = Ode(lambda x: [x[1], -w.GRAVITY], [w.DROP, 0.0])
    system.declare_zero_crossing(
        guard=lambda time, state, **_: state.continuous_state[0],
        reset_map=rebound,
        direction="positive_then_non_positive",
    )
    return _runner(system, [system], w.BALL_END, "dopri5", 5000)
