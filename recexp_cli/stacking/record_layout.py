"""The members that `auto` mixes, and the layout of the record kept for a delayed update."""

from recexp_cli.stacking import corrector

# The recursive merger, the pool's weights, three averages, and three corrected forecasts.
MERGED, POOLED, MEAN, MEDIAN, SKILL_WEIGHTED, CUMULATIVE, DISCOUNTED, SHARED = (
    0,
    1,
    2,
    3,
    4,
    5,
    6,
    7,
)
MEMBER_COUNT = 8
# The record begins with each member's prediction. Then come the row's number in its series, the
# range of the unmasked values, the series' loss scale, and the blends of its own meta rule and the
# pool's.
ROW_NUMBER, LOWEST, HIGHEST, LOSS_SCALE, BLEND, POOL_BLEND = 8, 9, 10, 11, 12, 13
# Then each corrector's fields.
CUMULATIVE_OFFSET = 14
DISCOUNTED_OFFSET = CUMULATIVE_OFFSET + corrector.RECORD_SIZE
SHARED_OFFSET = DISCOUNTED_OFFSET + corrector.RECORD_SIZE


def get_record_size(corrects: bool, pooled: bool) -> int:
    """Return the record length, with two correctors if `corrects` and a third if also `pooled`."""
    return (
        CUMULATIVE_OFFSET + (2 + pooled) * corrector.RECORD_SIZE if corrects else CUMULATIVE_OFFSET
    )
