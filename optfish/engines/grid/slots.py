"""Where the grid kernels and a model's routines leave numbers for each other."""

MAX_STATES = 4
MAX_CONTROLS = 12
MAX_AGENTS = 6
MAX_SHOCKS = 16

STATE = 0
CONTROL = STATE + MAX_STATES
# The size of each state here: its distance from zero plus the local spacing.
EXTENT = CONTROL + MAX_CONTROLS
SHOCK = EXTENT + MAX_STATES
# Each agent's derivatives of its value function.
FORWARD = SHOCK + MAX_SHOCKS
BACKWARD = FORWARD + MAX_AGENTS * MAX_STATES
CURVATURE = BACKWARD + MAX_AGENTS * MAX_STATES

LOWER = CURVATURE + MAX_AGENTS * MAX_STATES**2
UPPER = LOWER + MAX_CONTROLS
# How much of each control it takes to move some state by its extent in a year.
SIZE = UPPER + MAX_CONTROLS
# The drift, or next year's state.
MOTION = SIZE + MAX_CONTROLS
COVARIANCE = MOTION + MAX_STATES
PAYOFF = COVARIANCE + MAX_STATES**2

# The Hamiltonian along one line through the controls. It has a kink wherever a drift changes sign.
HEIGHT = PAYOFF + MAX_AGENTS
RIGHT_SLOPE, LEFT_SLOPE, BEND, RIGHT_KINK, LEFT_KINK, OTHER_PEAK, EXCHANGE = range(HEIGHT + 1, HEIGHT + 8)
SHORTFALL = EXCHANGE + 1
TOTAL = SHORTFALL + 1

# The routines' numbers.
LIMITS, OUTCOME, FIRST_LINE = range(3)
# Whatever its bound, a control stops at this many times its size, which empties a stock within hours.
LARGEST_CONTROL = 1000.0
