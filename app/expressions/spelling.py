"""Helpers for messages: the nearest known name, and a short quotation of what the user typed."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_WIDTH = 60


def excerpt(text: str, around: int = 0) -> str:
    """``text`` in quotes with control characters escaped; a long one is cut near ``around``."""
    start = max(0, min(around - _WIDTH // 2, len(text) - _WIDTH))
    end = start + _WIDTH
    return repr("..." * (start > 0) + text[start:end] + "..." * (end < len(text)))


def similarity(a: str, b: str) -> float:
    """From 0 to 1. The same letters in another order count as close, however short the word."""
    a, b = a[:100].lower(), b.lower()
    ratio = SequenceMatcher(None, a, b).ratio()
    return max(ratio, 0.8) if sorted(a) == sorted(b) else ratio


def nearest(name: str, known: Iterable[str], at_least: float = 0.6) -> str | None:
    """The known name most like ``name``, if any is like it."""
    best = max(sorted(known), key=lambda other: similarity(name, other), default=None)
    return best if best is not None and similarity(name, best) >= at_least else None


def did_you_mean(name: str, known: Iterable[str], prefix: str = "") -> str:
    """The end of a message that offers the nearest name; empty if none is near."""
    best = nearest(name, known)
    return "" if best is None else f"; did you mean {prefix}{best}?"
