"""How many states are too many for dense work, whose time grows with their cube.

The less the user has asked for that work, the lower its limit.
"""

# Whether a sparse system is made dense at all, where a call cannot do without: about 1 GB and minutes.
MOST_DENSE_STATES = 4000
# Whether a closed loop is analysed by its matrices, and not estimated from its response; and so whether a
# foreign model with delays is worth converting to them.
MOST_STATES_FOR_EXACT_LOOP = 2000
# Whether `tangentia info` and `compare` wait for poles and Gramians.
MOST_STATES_FOR_SUMMARY = 1500
# Whether poles are found unasked, to lay out a grid or to check a result.
MOST_STATES_FOR_POLES = 1000
# Whether a sparse system is made dense by choice, since dense methods are then the faster.
MOST_STATES_DENSE_BY_CHOICE = 500
# Whether the stability of a system with delays is decided unasked.
MOST_DELAYED_STATES_FOR_STABILITY = 100
