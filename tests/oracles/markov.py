"""Absorbing Markov chains the slow way: dense generators, SciPy's expm, and its ODE solver."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import comb


@dataclass
class Chain:
    """Vertices are 0 .. size - 1, and those from `transient` on are absorbing."""

    edges: list
    start: dict
    transient: int
    size: int

    @property
    def ends(self):
        return list(range(self.transient, self.size))

    def generator(self, theta):
        matrix = np.zeros((self.size, self.size))
        for source, target, coefficients in self.edges:
            rate = np.dot(coefficients, theta)
            matrix[source, target] += rate
            matrix[source, source] -= rate
        return matrix

    def initial(self):
        return np.array([self.start.get(vertex, 0.0) for vertex in range(self.size)])

    def by_expm(self, starts, values, time):
        """The distribution at `time` when theta is `values[i]` from `starts[i]` on."""
        mass = self.initial()
        for start, end, theta in zip(starts, [*starts[1:], np.inf], values, strict=True):
            if start < time:
                mass = mass @ expm(self.generator(theta) * (min(end, time) - start))
        return mass

    def by_ode(self, theta, time, jumps=()):
        mass, basis = self.initial(), np.array([self.generator(unit) for unit in np.eye(len(theta(1.0)))])
        for span in itertools.pairwise([0, *(jump for jump in jumps if jump < time), time]):

            def slope(t, mass, span=span):
                return theta(min(max(t, span[0] + 1e-13), span[1] - 1e-13)) @ (mass @ basis)

            mass = solve_ivp(slope, span, mass, method="DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        return mass

    def absorption(self, mass, theta):
        """Where `mass` ends up under a constant theta."""
        matrix, n = self.generator(theta), self.transient
        return mass[n:] + np.linalg.solve(-matrix[:n, :n].T, mass[:n]) @ matrix[:n, n:]


def random_chain(seed, transient=None):
    """It has cycles, loops, parallel edges, several starts and several ends. Theta has length 2."""
    random = np.random.default_rng(seed)
    transient = transient or int(random.integers(1, 7))
    size = transient + int(random.integers(1, 4))
    pairs = [(vertex, random.integers(vertex + 1, size)) for vertex in range(transient)]
    pairs += [(random.integers(transient), end) for end in range(transient, size)]
    pairs += [(random.integers(transient), random.integers(transient)) for _ in range(2 * transient)]
    masks = [(1, 0), (0, 1), (1, 1)]
    edges = [(int(a), int(b), random.uniform(0.3, 1.5, 2) * masks[random.integers(3)]) for a, b in pairs]
    random.shuffle(order := np.arange(len(edges)))
    start = dict(enumerate(random.dirichlet(np.ones(transient))))
    return Chain([edges[index] for index in order], start, transient, size)


def random_epochs(seed):
    random = np.random.default_rng([seed, 1])
    count = int(random.integers(2, 5))
    return [0.0, *np.sort(random.uniform(0.05, 2, count - 1))], np.exp(random.uniform(-1, 1.3, (count, 2)))


def between(generator, start, end, jumps=(), smooth=False):
    """The transition matrix under `generator(time)`, which is constant between `jumps` unless `smooth`."""
    size = len(generator(start))
    matrix = np.eye(size)
    for left, right in itertools.pairwise([start, *(jump for jump in jumps if start < jump < end), end]):
        if smooth and left < right:

            def slope(time, flat):
                return (flat.reshape(size, size) @ generator(time)).ravel()

            solved = solve_ivp(slope, (left, right), matrix.ravel(), method="DOP853", rtol=1e-11, atol=1e-14)
            matrix = solved.y[:, -1].reshape(size, size)
        else:
            matrix = matrix @ expm(generator((left + right) / 2) * (right - left))
    return matrix


def visits_log_probability(generator_after, mass, times, sets, exact, **how):
    """Of one subject's later visits. `generator_after(visit)` is the generator, as a function of time."""
    for visit, allowed in enumerate(sets[1:]):
        generator = generator_after(visit)
        mass = mass @ between(generator, times[visit], times[visit + 1], **how)
        if set(allowed) <= set(exact):
            mass = mass @ generator(np.nextafter(times[visit + 1], 0))
        mass = mass * np.isin(np.arange(len(mass)), list(allowed))
    return np.log(mass.sum())


def simulate_visits(generator, times, random, state=0, exact=()):
    """The `(time, state)` of each visit to one path, by Gillespie's method. It ends when it is absorbed."""
    visits, now = [(times[0], state)], times[0]
    for time in times[1:]:
        while (
            generator[state, state] < 0
            and (now := now + random.exponential(-1 / generator[state, state])) < time
        ):
            rates = np.cumsum(np.maximum(generator[state], 0))
            state = int(np.searchsorted(rates, random.random() * rates[-1]))
            if state in exact:
                return [*visits, (now, state)]
        visits.append((now := time, state))
        if generator[state, state] == 0:
            break
    return visits


def spectrum_by_lineages(samples, theta, end, jumps=()):
    """The expected spectrum from the chain that counts lineages, and Fu's chances of a branch's descendants.

    Theta is constant from `end` on.
    """
    counts = np.arange(2, samples + 1)
    pairs = counts * (counts - 1) / 2

    def slope(time, state, span):
        rate, mutation = theta(min(max(time, span[0] + 1e-13), span[1] - 1e-13))
        flows = rate * pairs * state[: len(counts)]
        return np.concatenate([np.append(flows[1:], 0) - flows, mutation * state[: len(counts)]])

    state = np.eye(2 * len(counts))[len(counts) - 1]
    for span in itertools.pairwise([0, *jumps, end]):
        state = solve_ivp(slope, span, state, args=(span,), method="DOP853", rtol=1e-11, atol=1e-16).y[:, -1]
    rate, mutation = theta(end + 1e-9)
    waits = state[len(counts) :] + mutation / (rate * pairs) * np.cumsum(state[: len(counts)][::-1])[::-1]
    chances = comb(samples - np.arange(1, samples)[:, None] - 1, counts - 2) / comb(samples - 1, counts - 1)
    return chances @ (counts * waits)
