"""Keyed chance: a draw depends on its key and never on what was drawn before."""

import zlib

import numpy as np

MASK = (1 << 64) - 1
SPAN = float(1 << 64)


def mix(state: int, word: int) -> int:
    """One round of the SplitMix64 finaliser over `state` and `word`."""
    z = (state + (word + 1) * 0x9E3779B97F4A7C15) & MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
    return z ^ (z >> 31)


def mix_all(state: int, words: np.ndarray) -> np.ndarray:
    """`mix` for an array of words."""
    z = np.uint64(state) + (words + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def key(*words: int | str) -> int:
    state = 0
    for word in words:
        state = mix(state, zlib.crc32(word.encode()) if isinstance(word, str) else int(word))
    return state


def uniform(state: int, word: int) -> float:
    """A draw from [0, 1)."""
    return (mix(state, word) >> 11) / (1 << 53)


def generator(*words: int | str) -> np.random.Generator:
    """A stream of its own for each key, such as `(seed, "layout")`."""
    return np.random.Generator(np.random.PCG64(key(*words)))
