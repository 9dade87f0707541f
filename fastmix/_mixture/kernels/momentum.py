"""How far a climb with momentum goes beyond each M-step.

After a `run` of updates, it adds run / (run + FIRST_RUN) of the change since the last M-step. If that lowers
the objective, the plain step is made instead, and the run is cut to the share AFTER_A_FALL.
"""

FIRST_RUN, AFTER_A_FALL = 2.0, 0.3
