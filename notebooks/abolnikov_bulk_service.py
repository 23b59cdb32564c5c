# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Abolnikov and Dshalalow: bulk service with a quorum and levels
#
# L. Abolnikov and J. H. Dshalalow, "On a multilevel controlled bulk queueing system $M^X/G^{r,R}/1$", *Journal of Applied Mathematics and Stochastic Analysis* 5(3), 237–260, 1992. doi:10.1155/S1048953392000200.
#
# **The question.** A shuttle or an oven serves up to $R$ customers at once, and does not start with fewer than $r$. Arrivals and service both react to the queue. How long is the queue, and what should $r$ be?
#
# **Why it matters.** Batches can jump *over* the quorum, so the paper first solves a first-passage problem, and builds the queue on it.
#
# **What we found.** The main theorems hold. A few counts and special cases are off in our copy, and the variant that the paper recommends for many levels is the one that loses its digits.

# %% tags=["hide-input"]
from functools import cache
from types import SimpleNamespace

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize
from scipy.signal import lfilter

import qlib
from qlib.reproduction.figures import coarse, curve, guide, marks
from qlib.reproduction.report import Report
from qlib.simulation import Sample, stack

# %% [markdown]
# ## The model
#
# Suppose a service ends and leaves $i$ customers. Until the next service ends, *level* $i$ rules: it sets the rate of the Poisson batches, their sizes and the service law. If $i < r$, the server first waits until $r$ or more are present. It then takes up to $R$ of them, and they leave together.
#
# | Paper | Here | Meaning |
# | --- | --- | --- |
# | $r$, $R$ | `quorum`, `max_batch` | the smallest and the largest group |
# | $\lambda_i$ | `levels[i].arrival_rate` | batches per unit of time |
# | $a_i(z)$, $\alpha_i$ | `levels[i].batch` | the batch size: generating function and mean |
# | $B_i$, $\beta_i(\theta)$, $b_i$ | `levels[i].service` | the service law, its transform and its mean |
# | $N$ | | all levels above $N$ are alike, and carry no index |
# | $\rho / R$ | `load` | $\rho = \lambda \alpha b$ is the mean number of arrivals in a service |
# | $p_i$, $P(z)$ | `queue_length("departure")` | the number left by a completion |
# | $\pi_i$, $\pi(z)$ | `queue_length()` | the number present at a random time |
# | $P\beta$, $l$ | `mean_cycle()`, `server_load()` | the mean time between completions, and the mean group |
#
# **The paper has no figure, table or number, so all examples are ours.** Our copy is a poor scan, and we say where we had to rebuild a formula.

# %% tags=["parameters"]
quorum = 2
max_batch = 3
levels = [
    {"arrival_rate": 1, "batch": {1: 0.5, 3: 0.5}, "service": {"law": "exponential", "rate": 1}},
    {"arrival_rate": 1.2, "batch": {1: 0.5, 3: 0.5}, "service": {"law": "exponential", "rate": 1}},
    {
        "arrival_rate": 0.8,
        "batch": {1: 0.2, 2: 0.8},
        "service": {"law": "erlang", "k": 2, "rate": 3},
    },
    {
        "arrival_rate": 0.9,
        "batch": {1: 0.6, 2: 0.4},
        "service": {"law": "erlang", "k": 2, "rate": 2},
    },
]
costs = {"holding": 1, "fast_service": 5, "idle": 0.5, "startup": 6, "reward": 8}
customers = 1000000
seed = 1
output_dir = None

# %%
report = Report("abolnikov_bulk_service", globals())
given = report.parameters
queue = qlib.BulkServiceQueue(quorum=given.quorum, max_batch=given.max_batch, levels=given.levels)
run = report.simulate(queue)
r, R, last = queue.quorum, queue.max_batch, queue.levels[-1]


def level(q, i):
    return q.levels[min(i, len(q.levels) - 1)]


def a(lv, z):
    """The generating function of a level's batch size."""
    return 1 - lv.batch.complement(1 - np.asarray(z))


# %% tags=["hide-input"]
caption = "A simulated path. Below the grey line the server waits. A batch can carry the queue well past it, and groups leave together."
with report.figure("sample_path", caption, height=2.4) as axes:
    instants, present = run.path(20 * R)
    axes.fill_between(
        instants,
        present.max() * (present < r),
        step="post",
        color="0.88",
        linewidth=0,
        label="server idle",
    )
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1, label="customers")
    guide(axes, instants[[0, -1]], [r - 0.5] * 2)
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# ## Section 3: the first excess
#
# From $i < r$, the $\nu$-th batch is the first to reach the quorum. It comes at time $\tau_\nu$ and leaves $S_\nu$ present. The paper's operator $\mathcal D_x^k$ picks the coefficient of $x^k$ from a power series. With $e(\theta) = \lambda / (\lambda + \theta)$,
#
# $$E\big[e^{-\theta \tau_\nu} z^{\nu}\big] = e(\theta)\, z\, \mathcal D_x^{r-i-1} \frac{1 - a(x)}{(1 - x)\big(1 - z\, e(\theta)\, a(x)\big)}, \tag{3.2a}$$
#
# $$\bar\gamma^{(i)} = E\nu = \mathcal D_x^{r-i-1} \frac{1}{(1 - x)\big(1 - a(x)\big)}, \tag{3.3}$$
#
# $$G_i(\theta, z) = z^i\, \mathcal D_x^{r-i-1} \frac{1}{(1 - x)\big(1 - e(\theta)\, a(xz)\big)}, \tag{3.5a}$$
#
# $$\mathcal G^{(i)}(\theta, z) = E\big[e^{-\theta \tau_\nu} z^{S_\nu}\big] = z^i - \big(1 - e(\theta)\, a(z)\big)\, G_i(\theta, z). \tag{3.6a}$$


# %%
def D(k, top, bottom):
    """The coefficient of x^k in top(x) / ((1 - x) bottom(x)); zero for k < 0."""
    return lfilter(top, bottom, np.ones(k + 1))[-1] if k >= 0 else 0.0


def one_minus(coefficients):
    return np.eye(1, len(coefficients))[0] - coefficients


def index_transform(q, i, e, z):
    """(3.2a)"""
    sizes = level(q, i).batch.head(q.quorum + 1)
    return e * z * D(q.quorum - i - 1, one_minus(sizes), one_minus(z * e * sizes))


def mean_index(q, i):
    """(3.3)"""
    return D(q.quorum - i - 1, [1], one_minus(level(q, i).batch.head(q.quorum + 1)))


def generator(q, i, e, z):
    """(3.5a)"""
    sizes = level(q, i).batch.head(q.quorum + 1)
    return z**i * D(q.quorum - i - 1, [1], one_minus(e * sizes * z ** np.arange(len(sizes))))


def excess_transform(q, i, e, z):
    """(3.6a)"""
    return z**i - (1 - e * a(level(q, i), z)) * generator(q, i, e, z)


# %% [markdown]
# We test these from an empty system in two ways: by listing every way to reach the quorum, and by drawing batches. A low quorum is reached too soon to test much, so here it is at least 7. Formula (3.8a) is (3.6a) at $\theta = 0$, and the mean excess is $i + \alpha \bar\gamma^{(i)}$ by (3.9a).

# %% tags=["hide-input"]
high = queue.replace(quorum=max(r, 7), max_batch=max(R, 7))
first, e, z = queue.levels[0], 0.8, 0.9
sizes = first.batch.head(high.quorum + first.batch.largest(1e-16, 400) + 1)

below, joint = (
    np.eye(1, high.quorum)[0],
    [],
)  # joint[k - 1, s]: batch k is the first to reach r, with s present
while below.any():
    after = np.convolve(below, sizes)
    below = after[: high.quorum]
    joint.append(after * (np.arange(len(after)) >= high.quorum))
k, total = np.arange(1, len(joint) + 1), np.arange(len(after))
rng = np.random.default_rng(given.seed)
walks = first.batch.sample((4_000_000 // high.quorum // 10, high.quorum), rng).cumsum(axis=1)
nu = (walks < high.quorum).sum(axis=1) + 1
tau, S = rng.gamma(nu) / first.arrival_rate, walks[np.arange(len(nu)), nu - 1]
discount = np.exp(-first.arrival_rate * (1 / e - 1) * tau)
reaches = first.batch.sf(len(sizes) - 1) < 1e-12  # the listing is complete

by_3_8a = D(
    high.quorum - 1,
    np.append(a(first, z), -(sizes * z ** np.arange(len(sizes)))[1:]),
    one_minus(sizes * z ** np.arange(len(sizes))),
)
for item, what, paper, listed, drawn in [
    (
        "Theorem 3.2",
        "the time and index of the first excess",
        index_transform(high, 0, e, z),
        (e * z) ** k @ np.sum(joint, axis=1),
        discount * z**nu,
    ),
    (
        "(3.3), (3.4)",
        "their means",
        mean_index(high, 0),
        k @ np.sum(joint, axis=1),
        first.arrival_rate * tau,
    ),
    (
        "Theorems 3.5, 3.6",
        "its time and level",
        excess_transform(high, 0, e, z),
        e**k @ joint @ z**total,
        discount * z**S,
    ),
    ("(3.8a)", "its level alone", by_3_8a, np.sum(joint, axis=0) @ z**total, z**S),
    (
        "(3.9a)",
        "its mean level",
        first.batch.mean() * mean_index(high, 0),
        np.sum(joint, axis=0) @ total,
        S,
    ),
]:
    report.claim(
        item,
        what,
        paper,
        {"enumeration": listed if reaches else None, "simulation": Sample(drawn, 0.95).mean()},
    )

# %% [markdown]
# ## Section 4: the queue at completions
#
# The next completion leaves $(S_\nu - R)^+$, plus the arrivals within the service. So row $i$ of the chain has the generating function
#
# $$A_i(z) = K_i(z)\, H_i(z), \qquad K_i(z) = \beta_i\big(\lambda_i - \lambda_i a_i(z)\big), \tag{4.2}$$
#
# where $H_i$ is $z^{-R} \mathcal G^{(i)}(z)$, but with the mass of $S_\nu < R$ moved up to $R$. We keep $J$ coefficients of each.

# %%
J = 500


def K(lv, z):
    """(4.2c)"""
    return lv.service.lst(lv.arrival_rate * (1 - a(lv, z)))


@cache
def arrivals(lv):
    """The coefficients of K."""
    counts, sizes = np.zeros(J), lv.batch.head(lv.batch.largest(most=J) + 1)
    for weight in lv.service.poisson_weights(lv.arrival_rate, J)[::-1]:
        counts = np.convolve(counts, sizes)[:J]
        counts[0] += weight
    return counts


def excess(q, i):
    """The coefficients of (3.8a)."""
    start, step = (
        np.eye(1, J + q.max_batch, i)[0],
        one_minus(level(q, i).batch.head(J + q.max_batch)),
    )
    waiting = lfilter([1], step[: q.quorum + 1], start)[: q.quorum]
    return (start - np.convolve(waiting, step)[: len(start)]) * (np.arange(len(start)) >= q.quorum)


def unfilled(q, i, z):
    """The operator's term in (4.2b), times z^R."""
    short = excess(q, i)[: q.max_batch]
    return short.sum() * z**q.max_batch - polynomial.polyval(z, short)


def A(q, i, z):
    """(4.2a) and (4.2b)"""
    return K(level(q, i), z) * (excess_transform(q, i, 1, z) + unfilled(q, i, z)) / z**q.max_batch


def row(q, i):
    """The coefficients of A_i, straight from the model's rule (2.3)."""
    starting = excess(q, i)
    return np.convolve(
        [starting[: q.max_batch + 1].sum(), *starting[q.max_batch + 1 :]], arrivals(level(q, i))
    )[:J]


# %% tags=["hide-input"]
z, states = 0.5 ** (1 / max(R, 2)) if R <= 12 else 0.94, range(min(R + 2, 14))
if R <= 100:
    report.claim(
        "Lemma 4.2",
        "the rows of the chain",
        [A(queue, i, z) for i in states],
        {"the rule (2.3)": [polynomial.polyval(z, row(queue, i)) for i in states]},
    )

# %% [markdown]
# ### The roots
#
# The generating function is a ratio,
#
# $$P(z) = \frac{\sum_{i=0}^N p_i \big(z^R A_i(z) - z^i K(z)\big)}{z^R - K(z)}, \tag{4.6a}$$
#
# so its numerator must vanish wherever the denominator does in the closed unit disc. One such root is $z = 1$.
#
# Two awkward cases can occur, and we add an example of each. If all batch sizes share a factor with $R$, further roots lie *on* the circle. And roots can coincide; we make two do so by tuning a service time that is nearly always long, but now and then very short.


# %%
def roots(q):
    """The R - 1 roots other than 1. Dividing by z - 1 turns the coefficients into partial sums."""
    counts, R = arrivals(q.levels[-1]), q.max_batch
    beyond = max(1 - counts.sum(), 0) * (not q.built_in)  # a heavy tail
    quotient = np.concatenate([counts.cumsum()[:R], -beyond - counts[::-1].cumsum()[::-1][R + 1 :]])
    found = polynomial.polyroots(quotient[: np.flatnonzero(abs(quotient) > 1e-18)[-1] + 1]) + 0j
    return np.array(sorted(found, key=abs)[: R - 1])


def two_speeds(log_chance, slow):
    service = qlib.Mixture(
        [np.exp(log_chance), 1 - np.exp(log_chance)],
        [qlib.Deterministic(1), qlib.Deterministic(slow)],
    )
    return qlib.BulkServiceQueue(
        quorum=5, max_batch=12, levels=[qlib.Level(arrival_rate=1, service=service)]
    )


def value_and_slope(unknowns):
    """Both vanish at a double root of z^12 - K(z)."""
    x, y, log_chance, slow = unknowns
    z, times = complex(x, y), np.array([1, slow])
    terms = np.array([np.exp(log_chance), 1 - np.exp(log_chance)]) * np.exp(times * (z - 1)) / z**12
    return np.array([terms.sum() - 1, z * times @ terms - 12]).view(float)


# %% tags=["hide-input"]
examples = {
    "our example": queue,
    "on the circle": qlib.BulkServiceQueue(
        quorum=2,
        max_batch=6,
        levels=[qlib.Level(arrival_rate=1, batch={3: 0.7, 6: 0.3}, service=qlib.Erlang(2, 2))],
    ),
    "double roots": two_speeds(
        *optimize.fsolve(value_and_slope, [0.34, 0.46, -5.2, 8.6], xtol=1e-13)[2:]
    ),
}
with report.figure(
    "roots",
    "The roots of $z^R - K(z)$ in the closed unit disc. On the right, two of the markers stand for two roots each.",
    columns=3,
    height=3.1,
    sharey=True,
) as panels:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    for axes, (name, q) in zip(panels, examples.items(), strict=True):
        found = np.sort_complex(np.append(roots(q) if q.max_batch <= 100 else [], 1).round(3))
        guide(axes, circle.real, circle.imag)
        marks(axes, found.real, found.imag)
        axes.set(title=name, xlabel="Re z", aspect="equal")
    panels[0].set(ylabel="Im z")

# %% [markdown]
# ### Theorem 4.6
#
# The unknowns are $p_0, \dots, p_N$. Condition (4.6b) asks that $\sum_i p_i \big(A_i(z) - z^i\big)$ vanish at each root, with as many derivatives as the root is repeated, and at $z = 0$ too. That is the same as being divisible by the polynomial with those roots. We impose it in that form, which needs no case for repeated roots. The last equation, (4.6c), says that the mean drift is zero.
#
# When batch sizes share a factor with $R$, some states can never be reached from an empty system, and we leave those out.


# %%
def smallest_N(q):
    return max(len(q.levels) - 2, q.max_batch - 1)


def remainders(series, zeros):
    """The remainder of each row on division by the polynomial with these zeros."""
    divisor, power = polynomial.polyfromroots(zeros).real, np.eye(1, len(zeros))[0]
    table = []
    for _ in range(J if len(zeros) else 0):
        table.append(power)
        power = np.append(0, power[:-1]) - power[-1] * divisor[:-1]
    return series @ np.reshape(table, (J, len(zeros)))


def drift(q, i):
    """The bracket in (4.6c): the mean step from i, plus R - rho."""
    lv, R = level(q, i), q.max_batch
    spare = excess(q, i)[:R] @ np.arange(R, 0, -1)
    return (
        lv.batch.mean() * (mean_index(q, i) + lv.arrival_rate * lv.service.mean())
        - R * q.load
        + spare
    )


def solve(q, conditions, drifts, states):
    """Solve for the reachable ones among some states; return the solution and the condition number."""
    factor = np.gcd.reduce(
        [q.max_batch, *(k for lv in q.levels for k in np.flatnonzero(lv.batch.head(J)))]
    )
    system, keep = np.vstack([conditions.T, drifts]), np.arange(states) % factor == 0
    right = np.eye(len(system))[-1] * q.max_batch * (1 - q.load)
    solution = np.zeros(states)
    solution[keep] = np.linalg.lstsq(system[:, keep], right, rcond=0)[0]
    return solution, np.linalg.cond(system[:, keep])


def theorem_4_6(q, N, rounded=np.array):
    changes = np.array([row(q, i) for i in range(N + 1)]) - np.eye(N + 1, J)
    at_zero = N + 1 - q.max_batch
    conditions = np.hstack(
        [
            changes[:, :at_zero],
            remainders(np.pad(changes[:, at_zero:], ((0, 0), (0, at_zero))), roots(q)),
        ]
    )
    return solve(q, rounded(conditions), [drift(q, i) for i in range(N + 1)], N + 1)


# %% [markdown]
# ### Theorem 4.7
#
# The variant has only $R$ unknowns. The balance equation of state $j$ reaches no further than $p_{j+R}$, so it can be solved for that. This writes each of $p_R, \dots, p_N$ as a combination of $p_0, \dots, p_{R-1}$, which is (4.7d). The roots other than 0 then suffice.


# %%
def theorem_4_7(q, N, rounded=np.array):
    R, rows = q.max_batch, np.array([row(q, i) for i in range(N + 1)])
    h = np.eye(N + 1, R)
    for j in range(N + 1 - R):
        h[j + R] = rounded((h[j] - rows[: j + R, j] @ h[: j + R]) / rows[j + R, j])  # (4.7d)
    conditions = h.T @ remainders(rows - np.eye(N + 1, J), roots(q))
    first, condition = solve(q, conditions, h.T @ [drift(q, i) for i in range(N + 1)], R)
    return h @ first, max(condition, abs(h).max() ** 2)


def attempt(theorem, q, what):
    """Return p_0, ..., p_N, or None after saying why the theorem is of no use here."""
    if q.max_batch > 100 or smallest_N(q) > 200:
        return report.breaks_down(what, "we try it up to R = 100 and 200 levels")
    with np.errstate(all="ignore"):
        try:
            p, condition = theorem(q, smallest_N(q))
        except np.linalg.LinAlgError:
            p, condition = None, np.inf
    cut_off = max(1 - arrivals(lv).sum() for lv in q.levels) * max(abs(roots(q)), default=0) ** (
        J // 2
    )
    if not (condition < 1e6 and cut_off < 1e-11):
        return report.breaks_down(
            what, "its linear system has lost its digits, or its series converge too slowly"
        )
    return p


# %% tags=["hide-input"]
for name, q in examples.items():
    n = np.arange(smallest_N(q) + 1)
    routes = {
        "qlib": q.queue_length("departure").pmf(n),
        "simulation": report.simulate(q).queue_length("departure").pmf(n),
    }
    for item, theorem in ("Theorem 4.6", theorem_4_6), ("Theorem 4.7", theorem_4_7):
        report.claim(item, f"the queue at completions, {name}", attempt(theorem, q, item), routes)

# %% [markdown]
# Two counts differ in our copy. Theorem 4.4 speaks of $r$ roots of $z^r - K(z)$, where everything after it uses the $R$ roots of $z^R - K(z)$. And Theorem 4.6 gives the root $z = 0$ the multiplicity $N - R$, which leaves the system one equation short; its own proof has $N - R + 1$.

# %% tags=["hide-input"]
q, N = examples["double roots"], 20
around = 1.001 * np.exp(2j * np.pi * np.linspace(0, 1, 20_001))
angles = np.unwrap(np.angle(around**q.max_batch - K(q.levels[0], around)))
routes = {
    "the winding number": round(np.ptp(angles[[0, -1]]) / (2 * np.pi)),
    "the roots found": 1 + np.sum(abs(roots(q)) < 1),
}
report.claim(
    "Theorem 4.4",
    "the number of roots, for r = 5 and R = 12",
    q.quorum,
    routes,
    0,
    erratum="It writes r for R, which may be the scan.",
)

changes = np.array([row(q, i) for i in range(N + 1)]) - np.eye(N + 1, J)
vanishing = np.argmax(abs(q.queue_length("departure").pmf(range(N + 1)) @ changes) > 1e-13)
routes = {"qlib's solution": vanishing, "the count of unknowns": (N + 1) - len(roots(q)) - 1}
report.claim(
    "(4.6b)",
    "the multiplicity of z = 0, for N = 20 and R = 12",
    N - q.max_batch,
    routes,
    0,
    erratum="It is N − R + 1, as in the proof.",
)

# %% [markdown]
# ## Sections 5 and 6: the cycle, the load, and the queue in time
#
# A cycle is an idle time, if any, and a service. With $\rho_i = \lambda_i \alpha_i b_i$, its mean length and the mean number of arrivals in it are
#
# $$\begin{gathered} P\beta = b + \sum_{i=0}^N p_i \Big(b_i - b + \frac{\bar\gamma^{(i)}}{\lambda_i}\Big), \cr P\rho = \rho + \sum_{i=0}^N p_i \big(\rho_i - \rho + \alpha_i \bar\gamma^{(i)}\big). \end{gathered} \tag{5.2a, 5.3}$$
#
# Theorem 5.4 says that $P\rho$ equals the mean group $l$. Weighting each state by the time spent in it gives Theorem 6.6: with $d_i(z) = \big(1 - K_i(z)\big) / \big(\lambda_i - \lambda_i a_i(z)\big)$,
#
# $$P\beta\, \pi(z) = d(z) P(z) + \sum_{i=0}^N p_i \Big(\frac{K_i(z)\, G_i(z)}{\lambda_i} + z^i \big(d_i(z) - d(z)\big)\Big). \tag{6.6a}$$
#
# We evaluate generating functions on a circle inside the unit disc, where an FFT turns them into probabilities.

# %%
radius = 0.85
circle = radius * np.exp(2j * np.pi * np.arange(256) / 256)
shown = np.arange(24)


def coefficients(values):
    return (np.fft.fft(values).real / len(circle))[shown] / radius**shown


def general(q):
    """Everything in sections 4 to 6 for one queue; generating functions are given on the circle."""
    p = attempt(theorem_4_6, q, "Theorem 4.6")
    if p is None:
        p = q.queue_length("departure").pmf(range(smallest_N(q) + 1))
    z, R, top = circle, q.max_batch, q.levels[-1]
    each = [(i, p[i], level(q, i)) for i in range(len(p))]
    Ks = {lv: K(lv, z) for lv in q.levels}
    d = {lv: (1 - Ks[lv]) / (lv.arrival_rate * (1 - a(lv, z))) for lv in q.levels}
    rho = {lv: lv.arrival_rate * lv.batch.mean() * lv.service.mean() for lv in q.levels}
    G = [
        np.array([generator(q, i, 1, point) for point in z]) if i < q.quorum else 0
        for i in range(len(p))
    ]

    cycle = top.service.mean() + sum(
        w * (lv.service.mean() - top.service.mean() + mean_index(q, i) / lv.arrival_rate)
        for i, w, lv in each
    )  # (5.2a)
    intensity = rho[top] + sum(
        w * (rho[lv] - rho[top] + lv.batch.mean() * mean_index(q, i)) for i, w, lv in each
    )  # (5.3)
    P = sum(
        w * (Ks[lv] * (z**i - (1 - a(lv, z)) * G[i] + unfilled(q, i, z)) - z**i * Ks[top])
        for i, w, lv in each
    ) / (z**R - Ks[top])  # (4.6a)
    usable = abs(z**R - Ks[top]).min() >= 1e-4
    if not usable:
        report.breaks_down("(4.6a)", "its numerator and denominator are both lost in rounding")
        P = polynomial.polyval(z, q.queue_length("departure").pmf(range(256)))
    pi = (
        d[top] * P
        + sum(w * (Ks[lv] * G[i] / lv.arrival_rate + z**i * (d[lv] - d[top])) for i, w, lv in each)
    ) / cycle  # (6.6a)
    return SimpleNamespace(
        p=p, each=each, K=Ks, P=P, pi=pi, cycle=cycle, l=intensity, usable=usable
    )


# %% tags=["hide-input"]
ours = general(queue)
lam = last.arrival_rate
report.claim(
    "(5.2a)",
    "the mean cycle",
    lam * ours.cycle,
    {"qlib": lam * queue.mean_cycle(), "simulation": run.mean_cycle() * lam},
)
report.claim(
    "(5.3), Theorem 5.4",
    "the intensity equals the server load",
    ours.l,
    {"qlib": queue.server_load(), "simulation": run.server_load()},
)
epochs = {
    "departure": ("(4.6a)", "the whole law at completions", ours.P),
    "time": ("Theorem 6.6", "the law in continuous time", ours.pi),
}
with report.figure(
    "queue_length",
    "The queue length. Lines are `qlib`, rings the paper's formulas and dots the simulation.",
) as axes:
    for n, (at, (item, what, values)) in enumerate(epochs.items()):
        exact, estimate = queue.queue_length(at).pmf(shown), run.queue_length(at).pmf(shown)
        by_paper = coefficients(values) if ours.usable or at == "time" else None
        report.claim(item, what, by_paper, {"qlib": exact, "simulation": estimate})
        curve(
            axes, shown, exact, n, "after a completion" if at == "departure" else "at a random time"
        )
        marks(axes, shown, coefficients(values), n, marker="o", markersize=7)
        marks(axes, shown, estimate, n, marker=".", fillstyle="full")
    axes.set(xlabel="number present", ylabel="probability")

rows = [[n, *(queue.queue_length(at).pmf(n) for at in epochs)] for n in range(6)]
rows.append(["Mean", *(queue.queue_length(at).mean() for at in epochs)])
report.table(
    "first_probabilities", "The first probabilities.", ["$n$", "$p_n$", r"$\pi_n$"], rows, ".8f"
)

# %% [markdown]
# ## Section 7: special cases
#
# We derive each special queue from ours, and hold its short formula against both the general result and `qlib`. If the arrivals do not depend on the level, counting how often the queue crosses each level gives
#
# $$\frac{l}{\alpha} \big(1 - a(z)\big)\, \pi(z) = (1 - z^R)\, P(z) + \sum_{i=0}^{R-1} p_i K_i(z) \sum_{s < R} P^i\{S_\nu = s\}\, (z^R - z^s). \tag{7.1a}$$
#
# For $r = R$ the sum is empty, which is (7.2a). For geometric batches, $a(z) = pz / (1 - qz)$, the overshoot is geometric too (7.2b), and the sums have closed forms (7.2d) to (7.2f).


# %%
def with_arrivals(batch=None, modulated=False, **changes):
    """Our queue with other batches at the same inflow, and without modulation unless it is asked for."""

    def changed(lv):
        model = lv if modulated else last
        sizes = qlib.Level(arrival_rate=1, batch=batch or model.batch, service=lv.service).batch
        return qlib.Level(
            arrival_rate=model.arrival_rate * model.batch.mean() / sizes.mean(),
            batch=sizes,
            service=lv.service,
        )

    q = queue.replace(levels=[changed(lv) for lv in queue.levels], **changes)
    return q, general(q)


def special_case(item, what, q, g, pi, **notes):
    routes = {"qlib": q.queue_length().pmf(shown), "Theorem 6.6": coefficients(g.pi)}
    report.claim(item, what, coefficients(pi), routes, **notes)


z, rebuilt = circle, "Partly illegible in our copy; rebuilt from the steps around it."
q, g = with_arrivals()
crossings = (1 - z**R) * g.P + sum(w * g.K[lv] * unfilled(q, i, z) for i, w, lv in g.each)
special_case(
    "Proposition 7.1",
    "arrivals without modulation",
    q,
    g,
    last.batch.mean() * crossings / (g.l * (1 - a(last, z))),
    assumed=rebuilt,
)
q, g = with_arrivals(quorum=R)
special_case(
    "(7.2a)",
    "the same with r = R",
    q,
    g,
    last.batch.mean() * (1 - z**R) * g.P / (R * (1 - a(last, z))),
    assumed=rebuilt,
)


# %%
def W(q, i):
    """(7.2e)"""
    if i >= q.quorum:
        return z**R - z**i
    gap = R - q.quorum
    return z**R * (1 - fail**gap) - succeed * z**q.quorum * (1 - (fail * z) ** gap) / (1 - fail * z)


def geometric_case(q, g, states):
    """(7.2d), with the sum over these states."""
    total = (1 - z**R) * g.P + sum(g.p[i] * g.K[level(q, i)] * W(q, i) for i in states)
    return total * (1 - fail * z) / (g.l * succeed * (1 - z))


# %% tags=["hide-input"]
succeed, fail = 0.6, 0.4
q, g = with_arrivals(qlib.Geometric(1 / succeed))
overshoot = [0.7**r * succeed / (1 - fail * 0.7), 0.7**r]
report.claim(
    "(7.2b), (7.2c)",
    "a geometric overshoot",
    overshoot,
    {"(3.6a)": [excess_transform(q, i, 1, 0.7) for i in (0, r)]},
)
special_case(
    "(7.2d), (7.2e)", "geometric batches", q, g, geometric_case(q, g, range(R)), assumed=rebuilt
)
by_7_2f = (
    R
    - g.p[r:R] @ (R - np.arange(r, R))
    - (R - r - fail * (1 - fail ** (R - r)) / succeed) * g.p[:r].sum()
)
report.claim(
    "(7.2f)", "their server load", by_7_2f, {"qlib": q.server_load(), "(5.3)": g.l}, assumed=rebuilt
)

if R > 1:
    q, g = with_arrivals(qlib.Geometric(1 / succeed), quorum=R - 1)
    erratum = "The terms for i < r are said to vanish, but each is p(z^R − z^(R−1)): the overshoot can be zero."
    special_case(
        "Example 7.2(iii)",
        "geometric batches with r = R − 1",
        q,
        g,
        geometric_case(q, g, [R - 1]),
        erratum=erratum,
    )

# %% [markdown]
# With single arrivals nothing overshoots, and a service starts with $r_i = \max(r, i)$ present. Theorem 7.3 then reads, in our copy,
#
# $$\lambda P\beta\, (1 - z)\, \pi(z) = \big(1 - K(z)\big) P(z) + \sum_{i=0}^N p_i \big(z^i K(z) - z^{r_i} K_i(z)\big). \tag{7.3a}$$
#
# That is right only if all levels have the same rate. In general, (6.6a) makes the bracket $\frac{\lambda}{\lambda_i}\big(z^i - z^{r_i} K_i\big) - z^i (1 - K)$.


# %%
def single_arrivals(q, g, mended):
    """(7.3a)"""
    top = q.levels[-1]
    ratio = {lv: top.arrival_rate / lv.arrival_rate if mended else 1 for lv in q.levels}
    terms = (
        w * (ratio[lv] * (z**i - z ** max(r, i) * g.K[lv]) - z**i * (1 - g.K[top]))
        for i, w, lv in g.each
    )
    return ((1 - g.K[top]) * g.P + sum(terms)) / (top.arrival_rate * g.cycle * (1 - z))


# %% tags=["hide-input"]
q, g = with_arrivals(1, modulated=True)
report.check(
    "(7.3a), mended",
    {"qlib": q.queue_length().pmf(shown), "the formula": coefficients(single_arrivals(q, g, True))},
)
special_case(
    "(7.3a)",
    "single arrivals with modulation",
    q,
    g,
    single_arrivals(q, g, False),
    erratum="The factors λ/λ_i are missing; the line is badly scanned.",
)
drifts = [lv.arrival_rate * lv.service.mean() - R * q.load + max(R - i, 0) for i, _, lv in g.each]
report.claim("(7.3b), (7.3c)", "their normalisation", g.p @ drifts, {"R − ρ": R * (1 - q.load)})
report.claim(
    "Example 7.4(i)",
    "their server load",
    R - g.p[:R] @ (R - np.maximum(r, np.arange(R))),
    {"qlib": q.server_load(), "(5.3)": g.l},
)

q, g = with_arrivals(1)
crossings = (1 - z**R) * g.P + sum(w * g.K[lv] * (z**R - z ** max(r, i)) for i, w, lv in g.each[:R])
special_case(
    "Example 7.4(ii)",
    "single arrivals without modulation",
    q,
    g,
    crossings / (g.l * (1 - z)),
    assumed="We read a factor l on the left, which our copy lacks.",
)

# %% [markdown]
# ### Idle and busy periods, and the flow through the system
#
# An idle period is a first passage from some $i < r$, which gives its transform and its mean (7.4b). The server is idle just when fewer than $r$ are present, and that share of time fixes the mean busy period. By Theorems 7.5 and 7.6, customers come and go at the same rate, $l / P\beta$.
#
# The appendix gives the share of time for which level $j$ rules. Our copy has $p_j b_j / P\beta$, with the mean service $b_j$. It should be the whole cycle from $j$, idle time included, as Example 7.8 has it.

# %% tags=["hide-input"]
idle = ours.each[:r]
opens = sum(w for _, w, _ in idle)
idle_transform = (
    sum(
        w * index_transform(queue, i, lv.arrival_rate / (lv.arrival_rate + lam), 1)
        for i, w, lv in idle
    )
    / opens
)
idle_mean = sum(w * mean_index(queue, i) / lv.arrival_rate for i, w, lv in idle) / opens
idle_share = queue.queue_length().cdf(r - 1)
seen = opens * given.customers / R > 3000  # often enough to simulate

routes = {"qlib": [queue.idle_period().lst(lam), lam * queue.idle_period().mean()]}
if seen:
    routes["simulation"] = stack(
        [run.idle_period().expect(lambda t: np.exp(-lam * t)), run.idle_period().moment(1) * lam]
    )
report.claim(
    "Example 7.4(iv), (7.4b)", "the idle period", [idle_transform, lam * idle_mean], routes
)
routes = {
    "qlib": lam * queue.mean_busy_period(),
    "simulation": run.mean_busy_period() * lam if seen else None,
}
report.claim(
    "Example 7.4(v)",
    "the mean busy period",
    lam * idle_mean * (1 - idle_share) / idle_share,
    routes,
)

inflows = [lv.arrival_rate * lv.batch.mean() / lam for lv in queue.levels]
routes = {
    "qlib's input": queue.cost_rate(service=inflows),
    "its output": queue.throughput() / lam,
    "simulation": run.throughput() * (1 / lam),
}
report.claim(
    "(7.4a), Theorems 7.5, 7.6",
    "the input rate equals the output rate",
    ours.l / ours.cycle / lam,
    routes,
)

routes = {
    "qlib": queue.cost_rate(service=[1, 0]),
    "the mended formula": ours.p[0]
    * (first.service.mean() + mean_index(queue, 0) / first.arrival_rate)
    / ours.cycle,
    "simulation": run.cost_rate(service=[1, 0]),
}
report.claim(
    "Theorem A.1(iii)",
    "the share of time at level 0",
    ours.p[0] * first.service.mean() / ours.cycle,
    routes,
    erratum="It has b_j for β_j, which may be the scan.",
)

# %% [markdown]
# ## Example 7.8: the best quorum and the best threshold
#
# The paper's objective is the reward for served customers minus four costs, per unit of time:
#
# $$\Phi = \frac{w\, l - \sum_j p_j \beta_j\, c_2(j) - c_3 \sum_{i<r} p_i}{P\beta} - c_4 \sum_{i<r} \pi_i - \sum_j \pi_j\, c_1(j).$$
#
# The decision is ours. The server may pay $c_2$ for a faster service, an Erlang time with half the mean, whenever a completion leaves at least some threshold. A higher quorum saves start-ups, and a lower threshold saves holding costs. `qlib` offers the same sum, with the opposite sign, as `cost_rate`.

# %%
c = SimpleNamespace(**given.costs)


def design(quorum, threshold):
    """The queue under this control, and the arguments of its cost rate."""
    ruling = [level(queue, i) for i in range(max(threshold + 1, len(queue.levels)))]
    fast = [
        qlib.Level(
            arrival_rate=lv.arrival_rate,
            batch=lv.batch,
            service=qlib.Erlang(2, 4 / lv.service.mean()),
        )
        for lv in ruling
    ]
    prices = {
        "holding": c.holding,
        "service": [0] * threshold + [c.fast_service],
        "startup": c.startup,
        "idle": c.idle,
        "reward": c.reward,
    }
    return queue.replace(quorum=quorum, levels=ruling[:threshold] + fast[threshold:]), prices


def objective(quorum, threshold):
    """Phi, from the paper's own solution. Only the mean queue length is qlib's."""
    q, _ = design(quorum, threshold)
    g = general(q)
    idles = np.array([w * mean_index(q, i) / lv.arrival_rate for i, w, lv in g.each])
    slow = sum(w * lv.service.mean() for _, w, lv in g.each[:threshold]) + idles[:threshold].sum()
    per_cycle = (
        c.reward * g.l
        - c.fast_service * (g.cycle - slow)
        - c.startup * g.p[:quorum].sum()
        - c.idle * idles.sum()
    )
    return per_cycle / g.cycle - (c.holding and c.holding * q.queue_length().mean())


# %% tags=["hide-input"]
quorums = np.unique(np.linspace(1, R, 6).round().astype(int)).tolist()
thresholds = np.unique(np.linspace(0, min(4 * R, R + 100), 13).round().astype(int)).tolist()
profit = np.array(
    [
        [-q.cost_rate(**prices) for q, prices in (design(quorum, n) for n in thresholds)]
        for quorum in quorums
    ]
)
at = np.unravel_index(profit.argmax(), profit.shape)
best = quorums[at[0]], thresholds[at[1]]
with report.figure(
    "objective",
    f"The objective of Example 7.8. The star is the best design shown: quorum {best[0]}, threshold {best[1]}.",
) as axes:
    for n, quorum in enumerate(quorums):
        curve(axes, thresholds, profit[n], n, f"$r = {quorum}$", marker=".")
    marks(axes, [best[1]], [profit[at]], marker="*", color="black", markersize=13)
    axes.set(xlabel="threshold for fast service", ylabel=r"$\Phi$")

q, prices = design(*best)
tame = q.queue_length().moment(3) < np.inf
routes = {
    "qlib": profit[at],
    "simulation": report.simulate(q).cost_rate(**prices) * -1 if tame else None,
}
report.claim("Example 7.8", "the objective at its optimum", objective(*best), routes)

# %% [markdown]
# ## Beyond the paper: which theorem is better for large $N$?
#
# The paper recommends Theorem 4.7 for $N \gg R$, since it has fewer unknowns. But (4.7d) runs the balance equations forwards, which excites the solutions that grow like $1 / z^N$ for each root $z$ inside the disc. Those must then cancel.
#
# Any larger $N$ describes the same queue, with copies of its last level. So we raise $N$, and measure both theorems against `qlib`. The figure rounds what each theorem stores to eight digits, so that every machine draws the same. The table uses all sixteen.


# %%
def eight_digits(values):
    return np.float32(values).astype(float)


def error(theorem, N, rounded=np.array):
    with np.errstate(all="ignore"):
        try:
            return np.nan_to_num(
                abs(
                    theorem(queue, N, rounded)[0]
                    - queue.queue_length("departure").pmf(range(N + 1))
                ).max(),
                nan=1,
            )
        except np.linalg.LinAlgError:
            return 1.0


# %% tags=["hide-input"]
theorems = {"Theorem 4.6": theorem_4_6, "Theorem 4.7": theorem_4_7}
if attempt(theorem_4_6, queue, "The comparison") is not None:
    Ns = smallest_N(queue) + np.arange(0, 26, 2)
    with report.figure(
        "large_N", "The largest error in $p_0, \\dots, p_N$, working with eight digits."
    ) as axes:
        for n, (name, theorem) in enumerate(theorems.items()):
            curve(
                axes,
                Ns,
                coarse(np.clip([error(theorem, N, eight_digits) for N in Ns], 0, 1e-3), 1e-9),
                n,
                name,
                marker="o",
            )
        axes.set(xlabel="$N$", ylabel="error (shown up to $10^{-3}$)", yscale="log")

    Ns = smallest_N(queue) + np.array([0, 10, 60, 150])
    right = {name: [error(theorem, N) < 1e-9 for N in Ns] for name, theorem in theorems.items()}
    rows = [[name, *np.where(row, "yes", "**no**")] for name, row in right.items()]
    report.table(
        "large_N_digits",
        "Are nine decimals right, in double precision?",
        ["$N$", *map(str, Ns)],
        rows,
    )
    if report.unchanged("quorum", "max_batch", "levels"):
        routes = {
            "sixteen digits": right["Theorem 4.7"][-1] >= right["Theorem 4.6"][-1],
            "eight digits": error(theorem_4_7, Ns[2], eight_digits)
            <= error(theorem_4_6, Ns[2], eight_digits),
        }
        erratum = "It has fewer unknowns, but its recursion (4.7d) is unstable."
        report.claim(
            "Remark on Theorem 4.7",
            "it is numerically the better one for large N",
            True,
            routes,
            0,
            erratum=erratum,
        )

# %% [markdown]
# ## Scorecard

# %% tags=["hide-input"]
answers = {"Load": queue.load, "Mean number present": queue.queue_length().mean()}
report.table("answers", "The answers for your parameters.", ["Quantity", "Value"], answers.items())
report.scorecard()
