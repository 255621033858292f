"""do-mpc on the problems of mpc_step.py: with_do_mpc.py PROBLEMS FOUND

It limits states and inputs, so the last input joins the state and the move is the input. The solver
is its default, IPOPT, warm from the last solution and told that the problem is a QP.
"""

import sys
import time

import casadi
import do_mpc
import numpy as np


def controller(problems, setpoint):
    horizon, move_weight, most_flow, most_move = problems["settings"]
    A, B, C = (casadi.DM(problems[name]) for name in "ABC")
    model = do_mpc.model.Model("discrete")
    x, last = model.set_variable("_x", "x", 4), model.set_variable("_x", "last", 2)
    move, r = model.set_variable("_u", "move", 2), model.set_variable("_p", "r", 2)
    model.set_rhs("x", A @ x + B @ (last + move))
    model.set_rhs("last", last + move)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = int(horizon), 1.0
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    for part in ("hessian", "jac_c", "jac_d"):
        mpc.settings.nlpsol_opts[f"ipopt.{part}_constant"] = "yes"
    error = casadi.sumsqr(C @ x - r)
    mpc.set_objective(lterm=error + move_weight * casadi.sumsqr(move), mterm=error)
    mpc.set_rterm(move=0)
    for side, sign in (("lower", -1), ("upper", 1)):
        mpc.bounds[side, "_u", "move"] = sign * most_move
        mpc.bounds[side, "_x", "last"] = mpc.terminal_bounds[side, "last"] = sign * most_flow
    parameters = mpc.get_p_template(1)

    def present(_):
        parameters["_p", 0, "r"] = setpoint
        return parameters

    mpc.set_p_fun(present)
    mpc.setup()
    mpc.set_initial_guess()
    return mpc


def main():
    problems, setpoint = dict(np.load(sys.argv[1])), np.zeros(2)
    mpc, moves = controller(problems, setpoint), []
    states = np.hstack([problems["x"], problems["last"]])
    began = time.process_time()
    for state, setpoint[:] in zip(states, problems["r"], strict=True):
        moves.append(mpc.make_step(state[:, None])[:, 0])
    np.savez(sys.argv[2], seconds=time.process_time() - began, u=problems["last"] + moves)


if __name__ == "__main__":
    main()
