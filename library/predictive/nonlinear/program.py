"""The optimisation along a plant's course that nonlinear controllers and estimators repeat."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from holdloop.blocks.parameters import Array
from holdloop.library.predictive.nonlinear.model import SampledModel, finite, symbols

_TOLERANCE = 1e-6  # of the error in one sample, as a share of each state's size
_ROUGH_TOLERANCE = 3e-4  # for a course with a kink, on which more steps gain little
_MANY_STEPS, _MOST_STEPS = 16, 64  # in one sample
_RESOLUTION = 1e-3  # changing every unknown by this share of its size costs about 1
_AT_BOUND = 1e-7  # of a free unknown's size
_STIFFNESS = 1e6  # of a softened limit, against the cost
_OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.max_iter": 200,
    "ipopt.mu_strategy": "adaptive",
    "ipopt.acceptable_constr_viol_tol": 1e-8,
    "ipopt.bound_relax_factor": 0,
    "ipopt.mumps_pivot_order": 0,  # the automatic choice may draw random numbers
}
_WARM: dict[str, Any] = {"ipopt.warm_start_init_point": "yes", "ipopt.max_iter": 50} | {
    f"ipopt.warm_start_{name}_push": 1e-8 for name in ("bound", "slack_bound", "mult_bound")
}


class Statement(NamedTuple):
    """The least sum of squared `residuals`, in symbols. Matrices have a column for each sample.

    The plant goes from `starts` to `ends`, from the `times`, under what is `held`. The unknowns
    are `free` and `ends`; all else follows from them and `known`.
    """

    free: Any
    ends: Any
    known: Any
    times: Any
    starts: Any
    held: Any
    live: Any  # zero for a sample that is skipped
    residuals: Any


class Rows(NamedTuple):
    """low <= values <= high."""

    values: Any
    low: Array
    high: Array
    soft: Array  # the weight of the squared excess; infinite if none is allowed
    firm: NDArray[np.bool_]  # true if it stays hard when the others are softened


class Point(NamedTuple):
    """Numbers for the unknowns, with a row for each sample."""

    free: Array
    ends: Array


class Solution(NamedTuple):
    point: Point
    room: Array  # from each of the `Rows` to its lower and upper limit, as a share of its size


class _Course(NamedTuple):
    """What an adaptive solver makes of each sample's start. Where it fails, the end stands in."""

    stages: Array
    complete: bool
    near_zero: bool


class NotSolved(Exception):
    """Its text is the reason."""


class NonlinearProgram:
    """Collocation, whose steps are halved until an adaptive solver confirms every sample.

    All is scaled anew for each solve, so that no unit matters: `least` has the smallest size that
    each channel of the unknowns is given. IPOPT's multipliers are kept from one solve to the next.
    """

    def __init__(
        self,
        model: SampledModel,
        statement: Statement,
        rows: Rows,
        bounds: tuple[Array, Array],
        least: Point,
    ) -> None:
        self.model, self.rows, self._bounds, self._least = model, rows, bounds, least
        given = statement[:3]
        self._samples = casadi.Function("samples", given, statement[3:7])
        self._terms = casadi.Function("terms", given, [statement.residuals, rows.values])
        unknowns = casadi.veccat(statement.free, statement.ends)
        (sizes,) = symbols(unknowns.numel())
        reach = [
            casadi.densify(casadi.jacobian(terms, unknowns) ** 2 @ sizes**2)
            for terms in (statement.residuals, rows.values)
        ]
        self._squared_sizes = casadi.Function("sizes", [*given, sizes], reach)
        self._solver = functools.cache(self._new_solver)
        self._steps, self._largest = 1, least.ends
        self._multipliers: dict[tuple[int, bool], dict[str, Any]] = {}

    def solve(
        self, known: Array, guess: Point, *, soften: bool = False, cautious: bool = False
    ) -> Solution:
        """A local optimum near `guess`, or else NotSolved.

        With `cautious`, the steps are short from the start, and roots are blurred.
        """
        steps = max(self._steps, 4) if cautious else self._steps
        near_zero = cautious
        while steps <= _MOST_STEPS:
            course = self._followed(known, guess, steps)
            guess = Point(guess.free, course.stages[:, -1])
            blurs = self.model.blurs * ((near_zero or course.near_zero) and steps < _MOST_STEPS)
            found = self._solved(known, guess, course.stages, steps, soften, blurs)
            true, size = self._followed(known, found.point, 1), self._sizes(found.point).ends
            if not true.complete:
                raise NotSolved("the plant's equations cannot be integrated along the best course")
            errors = np.abs(true.stages[:, -1] - found.point.ends)
            near_zero, rough = true.near_zero, true.near_zero or steps >= _MANY_STEPS
            allowed = _ROUGH_TOLERANCE * self._largest if rough else _TOLERANCE * size
            if np.all(errors <= allowed):
                self._steps = max(1, steps // 2) if np.all(errors < allowed / 200) else steps
                return found
            guess, steps = found.point, 2 * steps
        raise NotSolved("the plant moves too abruptly within a sample to be predicted")

    def forget_multipliers(self) -> None:
        self._multipliers.clear()

    def _sizes(self, point: Point) -> Point:
        pairs = zip(point, self._least, strict=True)
        return Point(*(np.maximum(np.abs(part).max(axis=0), least) for part, least in pairs))

    def _followed(self, known: Array, point: Point, steps: int) -> _Course:
        times, starts, held, live = (
            each.full().T for each in self._samples(point.free.T, point.ends.T, known)
        )
        t, visited = times[:, 0], np.vstack([starts, point.ends])
        size = self._sizes(Point(point.free, visited)).ends
        self._largest = np.maximum(self._largest, size)
        near_zero = [self.model.near_zero(t, x, held) for x in (starts, point.ends)]
        stages = self.model.course(t, starts, held, size, steps)
        stages = np.where(live[:, :, None], stages, starts[:, None])
        found = np.isfinite(stages)
        return _Course(
            np.where(found, stages, point.ends[:, None]), bool(found.all()), any(near_zero)
        )

    def _solved(
        self, known: Array, guess: Point, course: Array, steps: int, soften: bool, blurs: Array
    ) -> Solution:
        rows, size = self.rows, self._sizes(guess)
        every = _joined(*(s * np.ones(g.shape) for s, g in zip(size, guess, strict=True)))
        # A little aside, since a slope without bound at zero would make all else seem small.
        aside = ((part + _RESOLUTION * s).T for part, s in zip(guess, size, strict=True))
        costs, squares = map(finite, self._squared_sizes(*aside, known, every))
        cost_size, row_size = costs.sum() / len(course) or 1.0, np.sqrt(squares.ravel())
        row_size[row_size == 0] = 1.0

        hard, softened = np.isinf(rows.soft), np.isinf(rows.soft) & ~rows.firm & soften
        priority = _RESOLUTION**-2 / (_STIFFNESS if softened.any() else 1.0)
        prices = np.where(hard, _STIFFNESS, rows.soft * row_size**2 / cost_size)
        slack = np.where(hard & ~softened, 0.0, np.inf)
        low, high = (np.broadcast_to(side / size.free, guess.free.shape) for side in self._bounds)
        no_limit, no_defect = np.full(course.size, np.inf), np.zeros(course.size)
        found = self._optimum(
            (steps, soften),
            x0=_joined(guess.free / size.free, np.zeros(slack.size), course / size.ends),
            p=_joined(known, *size, row_size, priority / cost_size, priority * prices, blurs),
            lbx=_joined(low, -slack, -no_limit),
            ubx=_joined(high, slack, no_limit),
            lbg=_joined(rows.low / row_size, no_defect),
            ubg=_joined(rows.high / row_size, no_defect),
        )
        free = found[: guess.free.size].reshape(guess.free.shape) * size.free
        for bound in self._bounds:  # IPOPT stays just inside, but a pump that is off is off
            free = np.where(np.abs(free - bound) < _AT_BOUND * size.free, bound, free)
        ends = found[-course.size :].reshape(course.shape)[:, -1] * size.ends
        values = self._terms(free.T, ends.T, known)[1].full().ravel()
        room = np.column_stack([values - rows.low, rows.high - values]) / row_size[:, None]
        return Solution(Point(free, ends), room)

    def _optimum(self, kind: tuple[int, bool], **arguments: Array) -> Array:
        multipliers = self._multipliers.pop(kind, None)
        for start in [multipliers, {}] if multipliers else [{}]:
            solver = self._solver(kind[0], bool(start))
            result = solver(**arguments, **start)
            stats = solver.stats()
            if stats["return_status"] == "NonIpopt_Exception_Thrown":  # it has caught Ctrl-C
                raise KeyboardInterrupt
            if stats["success"]:
                self._multipliers[kind] = {"lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
                return np.ravel(result["x"].full())
        raise NotSolved(f"IPOPT says: {stats['return_status'].replace('_', ' ').lower()}")

    def _new_solver(self, steps: int, warm: bool) -> Any:
        if warm:  # the same problem, whose derivatives take most of the time to make
            cold = self._solver(steps, False)
            made = {name: cold.get_function(name) for name in cold.get_function()}
            return casadi.nlpsol("warm", "ipopt", cold.oracle(), _OPTIONS | _WARM | {"cache": made})
        count, rows = self.model.stages(steps), self.rows.low.size
        free, ends, known = self._samples.sx_in()
        stages = casadi.SX.sym("stages", ends.size1(), count * ends.size2())
        slack, *scales = symbols(rows, free.size1(), ends.size1(), rows, 1, rows, self.model.roots)
        free_size, size, row_size, priority, prices, blurs = scales
        course = casadi.diag(size) @ stages
        given = casadi.diag(free_size) @ free, course[:, count - 1 :: count], known
        residuals, values = self._terms(*given)
        defects = self.model.defects(steps).map(ends.size2())(*self._samples(*given), course, blurs)
        problem = {
            "x": casadi.veccat(free, slack, stages),
            "p": casadi.veccat(known, *scales),
            "f": priority * casadi.sumsqr(residuals) + casadi.dot(prices, slack**2),
            "g": casadi.veccat(values / row_size + slack, casadi.diag(1 / size) @ defects),
        }
        return casadi.nlpsol("cold", "ipopt", problem, _OPTIONS)


def _joined(*parts: Any) -> Array:
    return np.concatenate(parts, axis=None)
