"""The worst law under partial knowledge, by brute force and with no code of the package's."""

import itertools

import numpy as np
from scipy.optimize import linprog


def states_of(count):
    """1 is down, in the oracle's order."""
    return np.array(list(itertools.product([0, 1], repeat=count)))


def within_limits(costs, q, limit):
    down = states_of(len(q))
    pairs = list(itertools.combinations(range(len(q)), 2))
    spread, limit = np.sqrt(q * (1 - q)), np.broadcast_to(limit, (len(q), len(q)))
    return -linprog(
        -costs,
        [down[:, a] * down[:, b] for a, b in pairs],
        [q[a] * q[b] + limit[a, b] * spread[a] * spread[b] for a, b in pairs],
        np.vstack([np.ones(len(down)), down.T]),
        np.append(1, q),
    ).fun


def _with_marginals(gain, q):
    moments = np.vstack([np.ones(2 ** len(q)), states_of(len(q)).T])
    return linprog(-gain, A_eq=moments, b_eq=np.append(1, q)).x


def of_causes(costs, causes, starts=3):
    """Each cause in turn takes its worst law against the others, from a few random starts."""
    rng, size, best = np.random.default_rng(0), len(costs), -np.inf
    either = np.arange(size)[:, None] | np.arange(size)
    for _ in range(starts):
        laws, value = [_with_marginals(rng.random(size), cause) for cause in causes], -np.inf
        for turn in itertools.count():
            n, rest = turn % len(causes), np.eye(size)[0]
            for other in laws[:n] + laws[n + 1 :]:
                rest = np.bincount(either.ravel(), np.outer(rest, other).ravel(), size)
            laws[n] = _with_marginals(costs[either] @ rest, causes[n])
            if n == len(causes) - 1:
                before, value = value, laws[n] @ costs[either] @ rest
                if value <= before + 1e-9:
                    break
        best = max(best, value)
    return best
