"""First-arrival times: the eikonal solver, and tables made with it."""
