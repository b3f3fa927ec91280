"""The constants of the hybrid search.

They set how surely and how fast it reaches the best minimum, never what that minimum is. None is
derived: they were chosen on the 22 real cases, and the `real` and `jets` benchmarks judge a change.
"""

from cetasks.core.search.polish import StopRule

# How long to search, in fruitless moves for each unit of `moves_for`.
PATIENCE = 4.0  # for a fixed number of components
SCAN_PATIENCE = 0.3  # for each step of an automatic scan, whose next step goes on from there
EXACT_FIT = 1e-11  # a mean squared residual that float32 cannot tell from zero needs no search
RIVAL = 1.1  # times the best RSS: another minimum this close is a sign of more
PER_RIVAL = 0.7  # share of further moves for each rival
PER_RIVAL_IN_NOISE = 3  # the same, for each share of the RSS that one more component would remove
BEYOND_DOUBT = 6  # a component worth this many times the best candidate is not a noise peak
MOVES_PER_DOUBT = 1.5  # where the residual is noise, only doubted components earn moves


def moves_for(components: int) -> float:
    """Minima multiply with the components, until the model is large enough to move in parts."""
    return min(0.5 + components**2 / 10, components, 2 * WHOLE_MODEL)


# The pool of minima from which moves start.
POOL = 6  # a better minimum is often one move from a runner-up, and several from the best
SAME_MINIMUM = 3e-3  # relative RSS; as near as a RELAX polish gets to the bottom
PARENT_BIAS = 1.3  # above one, the better minima are moved from more often
ADMISSION = 1.3  # times the best RSS: a polish that cannot get below this is abandoned
CONTENDER = 1.02  # times the best RSS: what a full polish may still take off

# Moves.
CANDIDATES, CANDIDATES_TO_EXPLORE = 3, 5  # refined to take the best, or to draw one at random
CANDIDATES_TO_JUDGE = 2  # refined only to learn what one more component would gain
EXPLORING_SHARE = 0.5  # of replacements take a random candidate: the best is often the old one
LOG_JOLT = 0.7, 2.5  # a shake adds 5 to 300 times the RSS; less falls back, more starts afresh
REDRAWN = 2, 4  # from two up to three neighbours are cleared: as many as share one blend
LOOSE_DROP = 2.0  # scatter in the log costs of removal, so that not only the weakest is tried
CAREFUL_DROP = 0.7  # the same after a split, which a drop should seldom just undo

# A large model moves in neighbourhoods, so that a move's cost does not grow with it.
WHOLE_MODEL = 12  # up to here, refitting all components is as quick
NEIGHBOURS = 7  # a blend of three, with its surroundings
NEIGHBOUR_SIGMAS = 10  # components further from a move cannot feel it
FOCUS_WIDTH = 3  # beams of data around the move, in case no component is near
FOCUS_MARGIN = 2  # pixels beyond a centre's limits in which residual still draws a move
FOCUS_POWER = 4  # a place draws moves as this power of its residual: peaks, not noise
SUSPECTS = 3  # components nearest to a residual peak, of which one is moved

# The stand-in for the data errs in proportion to the residual that it was built around.
STALE_WHILE_GROWING = 0.03  # it is rebuilt when the RSS has fallen to this share
STALE = 0.5  # and sooner when minima are compared
MOVED_FAR = 5  # and again if the polish after that cuts the RSS by this factor
RECENTRINGS = 4  # at most; one is usual

# Polishes, from the roughest to the finest.
RECENTRE = StopRule(1e-2, 3)  # the model was at a minimum just before
RELAX = StopRule(3e-3, 12, 1e-2)  # makes room after a move; a TRIAL follows
RELAX_LOCALLY = StopRule(1e-3, 25, 1e-2)  # in a neighbourhood, where none follows
TRIAL = StopRule(3e-4, 40)  # ranks a move's outcome to a tenth of SAME_MINIMUM
SETTLE = StopRule(3e-5, 60, 1e-4)  # contenders, which may lie in long flat valleys
