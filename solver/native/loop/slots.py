"""A model's memory, as the compiled model, the loop and Python agree on it."""

#: Instants that differ by less than this fraction of the time are one instant. It is a thousand
#: roundings: room for a sum of periods, and still far below any period that a run can count.
ROUNDING = 2.0**-42

# The first slots.
STATE = 0  # the address of the State
CALLBACK = 1  # the address of the function that calls Python
SAMPLING = 2  # set while hits are taken; before that, the pass only applies resets
CHANGED = 3  # set if a pass changed a state that an output may depend on
NEXT = 4  # the next scheduled instant
NONFINITE = 5  # NaN if a discrete state is not finite
FAULT = 6  # set where a value is undefined: by a Python call, or by a loop without a solution
PENDING = 7  # calls of Python that did not end well
HEADER = 8

#: Added to a loop's number in FAULT, if it has a whole stretch of solutions.
NOT_ISOLATED = 0.5

# A watch is an event function: a value whose leaving its bounds is located. It has these slots.
MODE = 0  # the side that it is locked to; NaN for none. A guard's is 1 while it is armed
PIN = 1  # the value at which the loop has chosen the mode itself
LOWER, UPPER = 2, 3  # the mode holds for lower <= value < upper
FIRED = 4  # of a guard
SLACK = 4  # of the others: how far rounding may set its value apart from its pin

#: The mode of a guard that has come down to exactly zero, which counts as its fall.
LANDED = 2.0
#: The bound that shuts out zero.
ABOVE_ZERO = 5e-324

# What a watch watches. All but kinks are switches.
SIGN = 0  # the modes are -1, 0 and 1
LEVEL = 1  # the mode counts steps, as in floor
GUARD = 2
PIECE = 3  # the smooth piece of history that a varying delay reads
KINK = 4  # continuous, and so without a mode
