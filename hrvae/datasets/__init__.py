"""Named cohorts, a user's folder and the simulator."""
