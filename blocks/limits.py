"""How large things may be. These lie well above real use, and turn a slip into a quick error."""

MOST_DIAGRAM_BYTES = 64 * 2**20
MOST_BLOCKS = 100_000  # with those inside subsystems
MOST_NESTING = 32  # of subsystems
MOST_WIDTH = 100_000  # of a signal, and the most that a parameter may count
MOST_STATES = 1_000_000  # of one block
MOST_ORDER = 5000  # of a transfer function, whose matrices grow with its square

MOST_TABLE_BYTES = 256 * 2**20  # for a workbook, unpacked
MOST_CELLS = 20_000_000

MOST_FORMULA_CHARACTERS = 10_000
MOST_FORMULA_DEPTH = 200
MOST_EQUATIONS_CHARACTERS = 1_000_000
MOST_OPERATIONS = 5_000_000  # on single numbers, in all formulas of one block
