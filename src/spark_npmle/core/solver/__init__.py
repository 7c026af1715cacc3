"""The NPMLE's solver: `_solver` puts the steps in order, and `_tolerances` names every tolerance.

Throughout, theta is a Poisson mean and u is sqrt(theta). An atom is a value of theta in the prior,
and its mass is its number of symbols. D(theta) is the log-likelihood's derivative in the mass of an
atom at theta. The prior is optimal when D is nowhere above 1.
"""
