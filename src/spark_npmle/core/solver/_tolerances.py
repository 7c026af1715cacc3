"""Every tolerance of the solver, with its reason.

Distances are in u = sqrt(theta). D is the log-likelihood's derivative in the mass of a new atom,
and the gap is its largest value minus 1. Twins are two close atoms where one belongs.
"""

# When to stop.

# A fit is accepted if its gap is at most this.
TOLERANCE = 1e-6

# Twins are merged when the gap first falls below each of these multiples of the tolerance.
POLISH_AT = (10.0, 0.1, 0.01, 0.001)

# A peak of D less than this multiple of the tolerance above 1 is not worth an atom.
NEGLIGIBLE = 1e-4

# The kernel.

# At this distance a kernel is about e^-40.
KERNEL_REACH = 4.5

# The log of a smaller entry is raised to this, because arithmetic on denormal numbers is slow.
LEAST_LOG_KERNEL = -150.0

# The Newton step on the masses.

# The first prior has an atom for every stretch this long in sqrt(count).
START_SPACING = 0.7

# The masses of this many atoms are solved for together.
WINDOW = 64

# A window of atoms whose gradient is this small is left as it is. Late rounds work on only a few.
SETTLED_WINDOW = 1e-10

# Added to the Hessian's unit diagonal, since atoms that nearly coincide make it singular.
RIDGE = 1e-13

# A step keeps this share of every count's fitted value, as Newton's method regains it only slowly.
KEEP_FITTED = 0.02

# The share of its first-order gain that a step must deliver.
ARMIJO = 0.1

# A step that changes no fitted value by more than this share needs no line search: the quadratic
# model is then exact, and the search's test would be all rounding.
SMALL_CHANGE = 1e-3

# The polish, which merges twins and moves the atoms.

# Atoms further apart than this are distinct, even under one peak of D.
TWIN_DISTANCE = 0.25

# Newton's method is trusted to move an atom this far, and this share of its mass, in a step.
MAX_MOVE = 0.1
MAX_MASS_CHANGE = 0.7

# It stops after this many steps, or when D is this close to 1, and this flat, at every atom.
MAX_POLISH_STEPS = 5
STATIONARY = 1e-9

# A polish has failed wherever it leaves D above 1 by more than this multiple of the gap before.
POLISH_HARM = 30.0

# How far the harm of a failed polish spreads.
SPOILED = 2 * KERNEL_REACH

# Large profiles.

# A profile with more rows than this is condensed, and is finished only where it is not yet optimal.
LARGE_PROFILE = 20_000

# Condensing leaves this many rows in each stretch of length 1 in sqrt(count). A sum of kernels
# then changes by about 1e-15 of its largest value.
CONDENSED_ROWS = 10

# The rounds over all atoms end, with a polish, when the gap is this multiple of the tolerance.
ROUGH = 200.0

# Those rounds solve for fewer masses at once, because the cost grows as the cube of their number.
ROUGH_WINDOW = 32

# After that, a place counts as not yet optimal if D is off by this multiple of the tolerance.
UNSETTLED = 0.01

# The atoms within this distance of such a place are refitted. A change spreads from atom to atom,
# and at half this distance it can still move D by about the tolerance.
REFIT_MARGIN = 40.0
