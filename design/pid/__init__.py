"""PID tuning."""
