"""How closely a maximum is found, and how many iterations may be spent on it."""

# Tolerances on Newton's decrement, which is twice the log-likelihood that is still to gain.
TIGHT = 1e-12  # for a fit that is reported
FINE = 1e-9  # to tell close maxima apart
LOOSE = 1e-4  # for a fit that is only tested against another
ROUGH = 1e-2  # to rank the points of a scan

# Iterations for an auxiliary ascent, by how far it may have to go.
NUDGE = 25  # from the maximum of a neighbouring problem
SHORT = 30
BRIEF = 40
FULL = 60
LONG = 80  # from an arbitrary start

# Differences of log-likelihood.
TIE = 1e-7  # within the error of an ascent
NEGLIGIBLE = 1e-6  # not worth another ascent

FLAT = 1e-5  # a curvature below this counts as none: the standard error of a predictor would be above 300
