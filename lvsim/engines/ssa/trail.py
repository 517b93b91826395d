"""The trail that a block of steps leaves in a lane, and how a run goes back along it."""

from lvsim.arrays import Floats, Ints
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import exp
from lvsim.compiler.streams import fast_log
from lvsim.engines.runs.ledger import Job, Ledger

BLOCK = 16  # steps
# The rows for each step, and for the block's end. MARK falls with the time: it is a product of
# uniform numbers or, where MEAN_WAIT is zero, minus the time so far. STATE is the first of several.
FIRED, MARK, TOTAL, LOWEST, TARGET, STATE = range(6)
NOW, EVENTS, DUE, CHECKPOINT, PACE, SPREAD, WINDOW, LENGTH = range(8)  # a lane's clock
BEGAN, MEAN_WAIT, STEPS, IN_DOUBT, CLOCK_ROWS = range(8, 13)  # and of its last block
SLOT, POINT = range(2)  # a lane's place


@inline
def steps_by(clock: Floats, trail: Floats, steps: int, t: float) -> int:
    """How many steps were taken by a time before the last of them."""
    mark, rows, count = clock[BEGAN] - t, len(trail) // (BLOCK + 1), 0
    if clock[MEAN_WAIT] > 0.0:
        mark = exp(mark / clock[MEAN_WAIT])
    for step in range(1, BLOCK):
        count += (step < steps) & (trail[step * rows + MARK] >= mark)
    return count


@inline
def retrace(
    job: Job, ledger: Ledger, state: Floats, clock: Floats, place: Ints, trail: Floats
) -> int:
    """Write the block's outputs, and go back to where it should have stopped.

    Returns that step's place in the trail if the step itself needs attention, or else -1.
    """
    slot, point, kept = place[SLOT], place[POINT], int(clock[STEPS])
    steps, is_cut, rows = kept, kept < BLOCK, len(trail) // (BLOCK + 1)
    if is_cut:
        steps += int(clock[IN_DOUBT])
        mark = trail[steps * rows + MARK]
        mark = fast_log(mark) * clock[MEAN_WAIT] if clock[MEAN_WAIT] > 0.0 else mark
        clock[NOW] = clock[BEGAN] - mark if steps else clock[BEGAN]
    if clock[NOW] > clock[WINDOW]:
        kept, is_cut = steps_by(clock, trail, steps, clock[WINDOW]), False
        clock[NOW] = clock[WINDOW]
    while slot < len(ledger.counts) and point < len(job.times) and job.times[point] < clock[NOW]:
        at = steps_by(clock, trail, steps, job.times[point]) * rows + STATE
        for species in range(ledger.final.shape[1]):
            ledger.counts[slot, point, species] = trail[at + species]
        point += 1
    place[POINT], at = point, kept * rows
    if kept < BLOCK:
        clock[EVENTS] = trail[at + FIRED]
        for k in range(rows - STATE):
            state[k] = trail[at + STATE + k]
    return at if is_cut else -1
