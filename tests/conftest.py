"""One thread a process, set before any test imports NumPy."""

from app.runtime.startup import limit_threads

limit_threads()
