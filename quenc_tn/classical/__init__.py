"""Classical solvers: baselines, polish and the hand-off to a MIP solver."""
