"""Many runs of one diagram: sweeps, fitting and tuning."""
