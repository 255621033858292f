"""Self-tuning controllers, and predictive control with a neural model."""
