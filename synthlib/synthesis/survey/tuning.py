"""Every number that shapes a release of `synthesize_survey`, in the order of its steps.

"Tuned" marks a value that was found by trial, for which there is no other reason. A change
to most of these changes the copies that a seed gives, and so data/survey_study.csv.
The thresholds for recognising a computed column are in `derived`.
"""

SUPPORT = 10  # A total over fewer records would publish their values.

# The request
FEWEST_RECORDS = 2 * SUPPORT  # Fewer cannot be split into two groups of that size.
LONG_WORK = 100_000  # So many values take seconds, and get a progress bar.
# Distinct whole numbers are serial if they span under so many times their count. Tuned.
SERIAL_SPAN = 2
LOOSE_SERIAL_SPAN = 20  # the same, from MANY_SERIALS of them on. Tuned.
MANY_SERIALS = 400  # So many amounts in that span would hardly all differ.

# Smoothing
RARE = 5  # A value that fewer records share points to them.
NEIGHBOURS = 3  # With two, each could work out the other's value from their total.
MOVE = (0.3, 0.9)  # of the way to their mean: secret, and never all or nothing. Tuned.
SPARSE = 3  # Values so many steps apart are amounts, and not a scale. Tuned.

# The functions of a column
FEW_VALUES = 8  # A number with no more values than this may be a code, as for a region.
MOST_CODES = 3  # So few values at or below 0 are codes, such as -8 for "don't know".
SPIKE = 0.15  # A value with this share of the records gets a flag of its own. Tuned.
MOST_FLAGS = 30  # The rarer labels of a column are matched as groups, which are sparse.
MOST_UNCUT = 20  # A number with no more values is a scale or a set of brackets.
QUANTILES = (0.03, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.97)  # cut any other. Tuned.
WILD = 10  # So many standard deviations beyond the rest, a value swamps its totals.
LARGEST_SQUARE = 7**2  # of a standardised value; products of outliers swamp all else
SKEWED = 0.5  # An amount with more skewness gets its log. Tuned.
NARROW = 0.3  # Below this ratio of sd to mean, a log is nearly linear,
NARROW_SKEWED = 3  # and needs this skewness. Tuned.

# Cluster effects
MOST_EFFECTS = 3  # for one column: its value, say, and the flags of a gap and of zero
LEAST_CORRELATION = 0.001  # Less adds under 10% to the variance of a cluster of 100.
MOST_CORRELATION = 0.5  # Beyond this, an effect is nearly its records' own value.
LEAST_ERROR = 0.01  # With a smaller residual sd, earlier columns settle the column.

# Parts and candidates. Copies share their K candidates, which adds a variance of up to
# u / K. So K is as large as time allows, and no less than the number of copies.
ALL_CANDIDATES = 80_000  # K is this over the number of records,
CANDIDATES = (6, 24)  # within these bounds. Tuned.
MOST_CANDIDATES = 40  # for any number of copies, which bounds the memory
MOST_IN_PART = 100_000  # records; a tree's time grows faster than they do
PART_NUMBERS = 450_000_000  # held for the candidates of a part: under 2 GB
NUMBERS_PER_COLUMN = 10  # held for a candidate's value and groups, beside its functions
BATCH = 8000  # candidates handled at once, which then stay in the processor's cache
# Single precision halves the work, but a seed then gives the same copies only on the same
# kind of processor. So it is kept for parts with more records than this.
MOST_IN_DOUBLE = 2000

# Trees
MOST_TARGETS = 8  # A tree's time grows with the number of functions that it predicts.
MOST_PREDICTIONS = 2  # linear ones, and codings of a label, to split on. Tuned.
FLAG_SCALE = 2.0  # An even flag then has variance 1, as a standardised value has.
EXCEPTION_SCALE = 4.0  # of the flag for breaking a relation, which matters most. Tuned.
GRID = 1024  # Targets in these fractions sum exactly, so splits tie on all machines.

# Candidates that break a rule are redrawn: all of them at first, then until half of a
# record's are valid, and then, with values from beyond its leaves, until one is. Tuned.
TRIES_FOR_ALL, TRIES_FOR_HALF, MOST_TRIES = 2, 8, 60
REDRAWS = 2000  # A try draws about so many, as fewer take no less time,
MOST_REDRAWS = 50  # but at most so many for one candidate.
SWAPPED = 0.3  # the share of those last values that come from any donor. Tuned.
RESCALED = 0.3  # the share of amounts that are rescaled at random. Tuned.
RESCALING = 0.4  # the sd of the log of that factor. Tuned.

# Features. Each that is matched pulls the copies towards the real records, so there are no
# more than records.
MOST_FEATURES = 3000  # The solver's time grows as the cube of this.
RESIDUAL_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # Tuned.
LIKE_SIZE = 3  # Amounts are compared if their sds are within this factor. Tuned.
MOST_COMPARISONS = 20  # Their number grows as the square of the amounts.
MOST_CROSSED = 20  # coefficients of a preserved model whose smaller ones survive too
MOST_IN_TRIPLES = 32  # functions, which have some 6,000 products of three
MOST_HIGHER_ORDER = 300  # features of that rank that are matched. Tuned.
NOTICEABLE = 1.0  # the gap, in standard errors, that admits one; less may be noise
HIGHER_ORDER_SUPPORT = 30  # the records that must bear on one. Tuned.
HIGHER_ORDER_SHARE = 0.01  # the same, as a share of all. Tuned.
SUPPORT_POWER = 0.25  # A gap's priority grows as this power of its support. Tuned.

# The ridge of a feature
RIDGE_BY_SIZE = 0.3  # times its typical square; holds its pull to about 1. Tuned.
RIDGE_BY_VARIANCE = 1 / 3000  # times the variance of its total. Tuned.
RIDGE_IF_ABSENT = 0.1  # in their place, if no real record has it. Tuned.

# The search stops when the gaps are this small, in the survey's standard errors.
LARGEST_GAP = 0.3  # It lowers 95% coverage to 94%.
TYPICAL_GAP = 0.03  # their root mean square. Tuned.
ROUNDS = 4  # Each estimates the Hessian anew. Tuned.
STEPS = 9  # in a round. Tuned.
CONTRASTS, FEWEST_CONTRASTS = 4, 2000  # in that estimate: a feature, and in all. Tuned.
DAMPING = 1e-3  # of its diagonal is added, as a sampled Hessian can be singular. Tuned.

# The report, in standard errors
UNMATCHED = 0.5  # Such a gap is listed. It lowers 95% coverage to 92%.
FAR = 1.0  # Such a gap draws a warning. It lowers it to 83%.
