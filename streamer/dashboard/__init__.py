"""The browser dashboard, /healthz and /metrics."""
