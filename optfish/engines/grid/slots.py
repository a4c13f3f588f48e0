"""Where the grid kernels and a model's routines leave numbers for each other."""

# Continuous states, and all of them with the discrete ones and the year.
MAX_CONTINUOUS, MAX_STATES = 4, 10
MAX_EVENTS = 8
MAX_CONTROLS = 12
MAX_AGENTS = 6
MAX_SHOCKS = 16
MAX_SWITCHES = 24

STATE = 0
CONTROL = STATE + MAX_STATES
# The size of each state here: its distance from zero plus the local spacing.
EXTENT = CONTROL + MAX_CONTROLS
# A control's size where a slope cannot tell it.
MEASURED_SIZE = EXTENT + MAX_STATES
SHOCK = MEASURED_SIZE + MAX_CONTROLS
# Each agent's derivatives of its value function.
FORWARD = SHOCK + MAX_SHOCKS
BACKWARD = FORWARD + MAX_AGENTS * MAX_STATES
VALUE_HESSIAN = BACKWARD + MAX_AGENTS * MAX_STATES
# What each event adds to each agent's value, in continuous time.
JUMP_GAIN = VALUE_HESSIAN + MAX_AGENTS * MAX_STATES**2
# For each event a number, which makes it happen if it is below the event's chance within LENGTH years.
DRAW = JUMP_GAIN + MAX_AGENTS * MAX_EVENTS
LENGTH = DRAW + MAX_EVENTS

LOWER = LENGTH + 1
UPPER = LOWER + MAX_CONTROLS
# How much of each control it takes to move some state by its extent in a year.
SIZE = UPPER + MAX_CONTROLS
# The drift, or next year's state.
MOTION = SIZE + MAX_CONTROLS
COVARIANCE = MOTION + MAX_STATES
PAYOFF = COVARIANCE + MAX_STATES**2
EVENT_RATE = PAYOFF + MAX_AGENTS
# The state after the events that the draws pick, and the probability of just those.
LANDING = EVENT_RATE + MAX_EVENTS
PROBABILITY = LANDING + MAX_STATES

# The Hamiltonian along one search direction. It has a kink wherever a drift changes sign.
HAMILTONIAN = PROBABILITY + 1
RIGHT_SLOPE, LEFT_SLOPE, SECOND_DERIVATIVE, RIGHT_KINK, LEFT_KINK, OTHER_PEAK, EXCHANGE = range(
    HAMILTONIAN + 1, HAMILTONIAN + 8
)
SHORTFALL = EXCHANGE + 1
# The functions that change sign at a jump or a kink in the shocks.
SWITCH = SHORTFALL + 1
# The controls as chosen, while less of them is applied.
WANTED = SWITCH + MAX_SWITCHES
TOTAL = WANTED + MAX_CONTROLS

# The routines' numbers.
LIMITS, OUTCOME, EVENTS, FIRST_DIRECTION = range(4)
SWITCHES = FIRST_DIRECTION
