"""Drake, with symbolic systems where it takes them, since they are its quickest."""

import numpy as np
import workloads as w
from pydrake import symbolic
from pydrake.systems import analysis, framework, primitives


def _runner(builder, logged, t_end, scheme, start=None, longest_step=None):
    logger = primitives.LogVectorOutput(logged.get_output_port(), builder)
    diagram = builder.Build()
    config = analysis.SimulatorConfig(
        integration_scheme=scheme, accuracy=w.RTOL, max_step_size=longest_step or t_end
    )

    def run():
        simulator = analysis.Simulator(diagram)
        analysis.ApplySimulatorConfig(config, simulator)
        context = simulator.get_mutable_context()
        context.SetAccuracy(w.RTOL)
        if start is not None:
            context.SetContinuousState(start)
        simulator.AdvanceTo(t_end)
        log = logger.FindLog(context)
        return np.array(log.sample_times()), np.array(log.data()).T

    return run


def _feed(builder, source, target):
    builder.Connect(source.get_output_port(), target.get_input_port())


class Controller(framework.LeafSystem):
    """Its state is the integrals, then the held flows."""

    def __init__(self):
        super().__init__()
        self.levels = self.DeclareVectorInputPort("levels", 4)
        self.integrals, self.flows = self.DeclareDiscreteState(2), self.DeclareDiscreteState(2)
        self.DeclareStateOutputPort("flows", self.flows)
        self.DeclarePeriodicDiscreteUpdateEvent(period_sec=1.0, offset_sec=0.0, update=self.sample)

    def sample(self, context, following):
        error = w.wanted_levels(context.get_time()) - self.levels.Eval(context)[:2]
        integrals = context.get_discrete_state(self.integrals).value()
        following.set_value(self.flows, np.clip(w.BIAS + w.KP * error + integrals, 0, w.MOST_FLOW))
        following.set_value(self.integrals, integrals + w.KI * error)


def tanks():
    builder = framework.DiagramBuilder()
    levels, pumps = (symbolic.MakeVectorContinuousVariable(*each) for each in ((4, "h"), (2, "u")))
    rates = w.level_rates(levels, pumps, symbolic.sqrt)
    plant = builder.AddSystem(
        primitives.SymbolicVectorSystem(state=levels, input=pumps, dynamics=rates, output=levels)
    )
    pi = builder.AddSystem(Controller())
    _feed(builder, plant, pi)
    _feed(builder, pi, plant)
    return _runner(builder, plant, w.TANKS_END, "runge_kutta3", w.START_LEVELS)


def lags(count):
    builder = framework.DiagramBuilder()
    last = builder.AddSystem(primitives.ConstantVectorSource([1.0]))
    for time in w.lag_times(count):
        error = builder.AddSystem(primitives.Adder(2, 1))
        builder.Connect(last.get_output_port(), error.get_input_port(0))
        rate, last = (
            builder.AddSystem(primitives.Gain(1 / time, 1)),
            builder.AddSystem(primitives.Integrator(1)),
        )
        minus = builder.AddSystem(primitives.Gain(-1.0, 1))  # its adder has no signs
        for source, target in ((error, rate), (rate, last), (last, minus)):
            _feed(builder, source, target)
        builder.Connect(minus.get_output_port(), error.get_input_port(1))
    return _runner(builder, last, w.LAGS_END, "runge_kutta5")


def oscillator():
    builder = framework.DiagramBuilder()
    x = symbolic.MakeVectorContinuousVariable(2, "x")
    rates = [x[1], w.oscillator_acceleration(*x)]
    system = builder.AddSystem(primitives.SymbolicVectorSystem(state=x, dynamics=rates, output=x))
    # With longer steps it is both slower and less accurate.
    return _runner(builder, system, w.OSCILLATOR_END, "radau3", [2.0, 0.0], longest_step=0.1)


class Ball(framework.LeafSystem):
    def __init__(self):
        super().__init__()
        self.DeclareStateOutputPort("x", self.DeclareContinuousState(2))
        falling = framework.WitnessFunctionDirection.kPositiveThenNonPositive
        rebound = framework.UnrestrictedUpdateEvent(system_callback=self.rebound)
        self.impact = self.MakeWitnessFunction(
            "impact", falling, lambda context: self.x(context)[0], rebound
        )

    def x(self, context):
        return context.get_continuous_state_vector()

    def rebound(self, system, context, event, state):
        state.get_mutable_continuous_state().get_mutable_vector()[1] = (
            -w.RESTITUTION * self.x(context)[1]
        )

    def DoGetWitnessFunctions(self, context):
        return [self.impact]

    def DoCalcTimeDerivatives(self, context, derivatives):
        derivatives.SetFromVector([self.x(context)[1], -w.GRAVITY])


def ball():
    builder = framework.DiagramBuilder()
    # With longer steps the ball falls through the floor.
    return _runner(
        builder, builder.AddSystem(Ball()), w.BALL_END, "runge_kutta3", [w.DROP, 0.0], 0.1
    )
