"""The models that turn a window of pulses into pulse wave velocity and blood pressure."""
