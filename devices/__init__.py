"""Sensors, brokers and files as sources of samples. Internal; the public API is `streamer`."""
