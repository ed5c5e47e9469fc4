//! Path search, trajectory optimisation, verification, replanning and goal handling.
