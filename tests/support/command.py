"""Runs the real command in a process of its own."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

from tests.support.needs import ROOT


def _invocation(arguments, env):
    argv = [sys.executable, "-m", "streamer", *map(str, arguments)]
    return argv, os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})


def pulsewire(*arguments, env=None, timeout=500, **options):
    argv, env = _invocation(arguments, env)
    return subprocess.run(argv, env=env, capture_output=True, text=True, timeout=timeout, **options)


@contextmanager
def running(*arguments, env=None, **options):
    """The command in the background; it is ended on the way out."""
    argv, env = _invocation(arguments, env)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(argv, env=env, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def events_in(text, kind=None):
    events = [json.loads(line) for line in text.splitlines()]
    return [event for event in events if kind in (None, event["type"])]
