"""`onehop design`: the fewest sensors that meet some goals, and where they go.

    goals     what the user requires, and how far a measured value falls short
    mounts    where sensors may go, and which are already there
    planner   layouts of any size from the kind's quick model, and the best grid to set beside them
    trials    real simulations of a layout, and what they measured
    search    which sizes to simulate, and the confirmation on fresh seeds
    findings  blind spots, battery life, and what limits a goal that is not met
    output    sensors.csv, scenario.toml, the tables and the report
    study     all of that in order

The quick model is trusted to say which layout of a size is best, and never to say how good it is.
So the simulator is run for about five sizes, and not for thousands of layouts. Nothing here knows a
kind by name: see `kinds/designer.py`.
"""
