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
# ## 1. The question
#
# A shuttle has a fixed number of seats, and the driver will not leave for just one or two passengers. People come in parties. When the queue is long, a faster vehicle can be sent, and fewer parties may bother to come. How long is the queue? And how many passengers *should* the driver wait for?
#
# An oven that takes a load of parts is the same problem, and so is a disk that writes in blocks. Two things make it harder than serving one at a time. A party can carry the queue *over* the driver's minimum, so we must know by how much. And the queue falls by many at once, so the usual generating function has many unknown constants. The paper deals with the first by a formula for the overshoot, and with the second by **the roots of one equation in the unit disc**.
#
# **What we found.** The main theorems hold, as far as we can read them. Two of their conditions have misprints that cost no result. Of the special cases at the end, one drops a term, and another needs equal arrival rates (part 7). Our copy is a poor scan, and we say where we had to rebuild a formula.
#
# You need to know the M/M/1 queue and NumPy. Numbers such as (4.6a) are those of the paper's formulas, but you do not need the paper.

# %% tags=["imports", "hide-input"]
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, optimize, stats

import qlib
from qlib.reporting.figures import coarse, curve, guide, marks, rounded, unit_circle
from qlib.reporting.page import Page
from queueing_papers.abolnikov_bulk_service import examples

page = Page("abolnikov_bulk_service")

# %% [markdown]
# ## 2. The model
#
# One server takes customers in groups. It has a *quorum* $r$ and a *capacity* $R \ge r$. Suppose that a service has just ended, and has left $i$ customers. A new *cycle* begins.
#
# 1. If $i < r$, the server is idle until $r$ or more are present.
# 2. It then takes all of them, or $R$ if there are more. They are served together and leave together, which ends the cycle. Until then they count as present.
#
# Throughout that cycle, *level* $i$ rules, however the queue changes. It sets three things.
#
# | Level $i$ sets | Symbols |
# | --- | --- |
# | the rate of the Poisson stream of batches | $\lambda_i$ |
# | the law of a batch, which we take to hold at least one customer | generating function $a_i(z)$, mean $\alpha_i$ |
# | the law of the service time | cdf $B_i$, mean $b_i$, transform $\tilde B_i(\theta) = \int_0^\infty e^{-\theta t}\, dB_i(t)$ |
#
# All levels above some $N$ are alike, and we write their symbols without an index. We always take $N \ge R - 1$, which costs nothing, since levels are allowed to be equal.

# %% tags=["hide-input"]
caption = "Two cycles with $r = 3$ and $R = 4$. In the first, a batch overshoots the quorum, and one customer has to stay behind. The second needs no wait."
with page.figure("model", caption, height=3) as axes:
    instants, present = [0, 1.2, 2.8, 4.2, 6, 7.6, 9, 10], [1, 2, 5, 7, 3, 4, 1, 1]
    curve(axes, instants, present, drawstyle="steps-post")
    marks(axes, [0, 6, 9], [1, 3, 1], marker="o", color="black", fillstyle="full")
    guide(axes, [0, 10], [3, 3])
    for begin, end, text in (2.8, 6, "serves 4, level 1"), (6, 9, "serves 3, level 3"):
        curve(
            axes,
            [begin + 0.05, end - 0.05],
            [-0.3] * 2,
            1,
            linestyle="-",
            linewidth=5,
            solid_capstyle="butt",
        )
        axes.text((begin + end) / 2, -1.4, text, ha="center")
    axes.text(1.4, -1.4, "idle, level 1", ha="center")
    axes.text(0, 3.2, "quorum")
    axes.set(xlabel="time", ylabel="number present", xticks=[], yticks=range(8), ylim=(-1.9, 7.5))

# %% [markdown]
# On average $\rho_i = \lambda_i \alpha_i b_i$ customers arrive within a service of level $i$. A long queue gains $\rho$ in each cycle and loses $R$. So **the queue is stable if and only if $\rho < R$.** That is the first claim of the paper's Theorem 4.6, by a criterion of Abolnikov and Dukhovny. Neither the quorum nor the levels 0 to $N$ have a say. We call $\rho / R$ the load.
#
# We want the long-run chance $p_n$ that a service leaves $n$ behind, and the chance $\pi_n$ that $n$ are present at a random time. Their generating functions are $P(z) = \sum_n p_n z^n$ and $\pi(z)$.
#
# ## 3. Your parameters, and the answers for them
#
# The paper has no figure, table or number, so all numerical examples are ours. Change these parameters, and parts 3 and 6 follow. Everything else runs on fixed examples.
#
# | Parameter | Symbol | Meaning |
# | --- | --- | --- |
# | `quorum`, `max_batch` | $r$, $R$ | the smallest and the largest group |
# | `levels` | $\lambda_i$, $a_i$, $B_i$ | the levels 0, 1, …; the last one also rules for all larger $i$; an Erlang law's `rate` is that of each phase |
# | `costs` | | the prices in the optimisation of part 6, where they are explained |
# | `customers`, `seed` | | the length of a simulation, and the seed of its random numbers |
# | `output_dir` | | a folder for the figures and tables, if you want them as files |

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

# %% [markdown]
# The library `qlib` solves this model by a method of its own, and gives the answers at once.

# %%
given = page.read(globals())
yours = qlib.BulkServiceQueue(quorum=given.quorum, max_batch=given.max_batch, levels=given.levels)
answers = {
    "Load": yours.load,
    "Mean number present": yours.queue_length().mean(),
    "Mean wait before service": yours.summary().mean_wait,
    "Mean time in the system": yours.summary().mean_sojourn,
    "Mean group served": yours.server_load(),
    "Share of time idle": yours.idle_probability(),
}
page.table("answers", "The answers for your parameters.", ["Quantity", "Value"], answers.items())

# %% [markdown]
# The time in the system is the wait and the service together. Nobody is lost, since the room is unlimited.
#
# ## 4. The idea, for a server that takes pairs
#
# Let $r = R = 2$, with all levels alike. Batches come at the rate 1, and hold one or two customers with equal chances, so $a(z) = (z + z^2)/2$. A service is exponential with mean 1. Then $\rho = 1.5$, which is below $R$.
#
# ### The overshoot
#
# Suppose that a service leaves one customer. The next batch brings the queue to 2 or to 3, with equal chances. If a service leaves nobody, the queue jumps to 2 at once or goes to 1 first. So it ends the wait at 2 with chance $3/4$, and at 3 with chance $1/4$. The server takes two, and the customer who stays behind, if any, has the generating function
#
# $$H_0(z) = \tfrac34 + \tfrac14 z, \qquad H_1(z) = \tfrac12 + \tfrac12 z.$$
#
# From $i \ge 2$ there is no wait, and $H_i(z) = z^{i-2}$.
#
# ### The chain
#
# The arrivals within a service come from a race. With equal chances the service ends, or a batch comes and the race starts again. So their generating function obeys $K = \frac12 + \frac12 a(z) K$, which gives $K(z) = 1 / (2 - a(z))$.
#
# The next service leaves those who stayed behind, plus those arrivals. Nothing else from the past matters, so the numbers left form a Markov chain. Row $i$ of its matrix has the generating function $A_i(z) = H_i(z)\, K(z)$.

# %% tags=["hide-input"]
k = [0, 0.5]
for _ in range(6):
    k.append((k[-1] + k[-2]) / 4)
stay = [[3 / 4, 1 / 4], [1 / 2, 1 / 2], [1], [0, 1], [0, 0, 1]]
rows, from_i = [np.convolve(H, k[1:])[:6] for H in stay], [f"from {i}" for i in range(5)]
page.matrix("The corner of the transition matrix.", rows, from_i, [f"to {j}" for j in range(6)])

# %% [markdown]
# Each row after row 2 is the one above it, shifted to the right. The chain can fall by two in one step, so we cannot solve its equations one after another, as we can for single services.
#
# ### Two unknowns, and two conditions
#
# In the long run $P(z) = \sum_i p_i A_i(z)$. If every row were $z^{i-2} K(z)$, the right side would be $z^{-2} K(z) P(z)$. Only rows 0 and 1 are different. Correct for those, and solve for $P$:
#
# $$P(z) = \frac{p_0 \big(z^2 A_0(z) - K(z)\big) + p_1 \big(z^2 A_1(z) - z K(z)\big)}{z^2 - K(z)}.$$
#
# That still holds the unknowns $p_0$ and $p_1$. But a generating function of probabilities is *finite* for $|z| \le 1$. So **wherever the denominator vanishes there, the numerator must vanish too.** The denominator vanishes at $z = 1$. It is also negative at 0 and positive at $-1$, so it has a second root $z_1$ in between.

# %%
z_1 = optimize.brentq(lambda z: z**2 - 1 / (2 - (z + z**2) / 2), -1, 0)
page.say(f"$z_1 = {z_1:.4f}$")

# %% [markdown]
# At that root $K = z_1^2$, so the numerator is $z_1^2$ times $p_0 (A_0 - 1) + p_1 (A_1 - z_1)$. That is one condition.
#
# At $z = 1$ the numerator vanishes whatever the unknowns are, so that root says nothing. But $P(1)$ must be 1, so the two *slopes* there must be equal. That of the denominator is $2 - \rho = 0.5$, and that of the term with $p_i$ is $2 + H_i'(1) - i$.

# %%
system = [
    [(3 / 4 + z_1 / 4) * z_1**2 - 1, (1 / 2 + z_1 / 2) * z_1**2 - z_1],
    [2 + 1 / 4, 2 + 1 / 2 - 1],
]
p_0, p_1 = np.linalg.solve(system, [0, 0.5])

# %% tags=["hide-input"]
rows = [[*system[0], 0.0], [*system[1], 0.5], [p_0, p_1, None]]
page.matrix(
    "The linear system.",
    rows,
    ["at the root", "at 1", "**solution**"],
    ["$p_0$", "$p_1$", "right side"],
)

# %% [markdown]
# So about a quarter of the services are followed by a wait. With a capacity of $R$ there are $R$ special rows. We shall see that the denominator then has $R - 1$ roots besides 1, exactly as many as are needed.
#
# ## 5. The method
#
# We keep that example as `pairs`. Its quorum equals its capacity and its levels are alike, which hides some terms. So we also use one that we call `shuttle`, with $r = 2$ and $R = 4$:
#
# | Level | $\lambda_i$ | Batch sizes, equally likely | Service |
# | --- | --- | --- | --- |
# | 0 | 0.5 | 1 or 3 | exponential with mean 2 |
# | 1 to 4 | 1 | 1 or 3 | exponential with mean 1 |
# | from 5 on | 1 | 1 or 2 | exactly 1 |
#
# So $N = 4$ for the shuttle. The way is long but straight: from the overshoot (step 1) to the rows of the chain (2), through the roots (3) to $p$ (4), and through the mean cycle (5) to $\pi$ (6). Steps 7 and 8 are applications.

# %% tags=["hide-input"]
only = qlib.Level(arrival_rate=1, batch={1: 0.5, 2: 0.5}, service=qlib.Exponential(1))
pairs = qlib.BulkServiceQueue(quorum=2, max_batch=2, levels=[only])

empty = qlib.Level(arrival_rate=0.5, batch={1: 0.5, 3: 0.5}, service=qlib.Exponential(0.5))
short = qlib.Level(arrival_rate=1, batch={1: 0.5, 3: 0.5}, service=qlib.Exponential(1))
long = qlib.Level(arrival_rate=1, batch={1: 0.5, 2: 0.5}, service=qlib.Deterministic(1))
shuttle = qlib.BulkServiceQueue(quorum=2, max_batch=4, levels=[empty, *[short] * 4, long])

# %% [markdown]
# ### Step 1: reaching the quorum
#
# Start from $i < r$. In this step one level rules, so we drop its index from $\lambda$, $a$ and $\alpha$. Let the $\nu$-th batch be the first to reach the quorum. It comes at the time $\tau$, and leaves $S \ge r$ present.
#
# The authors take this step from an earlier paper of theirs. Their tool is the operator $\mathcal D_x^k$, which **picks the coefficient of $x^k$** from a power series, and gives 0 if $k < 0$. Two facts make it useful. The coefficient of $x^n$ in $1 / (1 - a(x)) = 1 + a(x) + a(x)^2 + \cdots$ is the chance that, after some number of batches, exactly $n$ have come. And dividing a series by $1 - x$ replaces its coefficients by their running sums.
#
# Each total below $r - i$ that the queue lands on costs one more batch. So the mean number of batches, the mean time and the mean number then present are
#
# $$\bar\gamma_i = E\,\nu = \mathcal D_x^{r-i-1} \frac{1}{(1 - x)(1 - a(x))}, \tag{3.3}$$
#
# $$E\,\tau = \bar\gamma_i / \lambda, \qquad E\,S = i + \alpha\, \bar\gamma_i. \tag{3.4, 3.9a}$$
#
# For $i \ge r$ these rightly give $\nu = \tau = 0$ and $S = i$. To expand a ratio of two series we use long division.


# %% tags=["method"]
def level(queue, i):
    return queue.levels[min(i, len(queue.levels) - 1)]


def expand(top, bottom, count):
    """The first coefficients of the power series top(x) / bottom(x), for two polynomials."""
    top, bottom, series = np.pad(top.coef, (0, count)), np.pad(bottom.coef, (0, count)), []
    for k in range(count):
        series.append((top[k] - bottom[k:0:-1] @ series) / bottom[0])
    return series


def D(k, top, bottom):
    """The coefficient of x^k in top(x) / bottom(x)."""
    return expand(top, bottom, k + 1)[k] if k >= 0 else 0.0


def polynomials(queue, i):
    """1, x, and as much of a_i(x) as can matter below the quorum."""
    sizes = level(queue, i).batch.pmf(range(queue.quorum))
    return Polynomial([1]), Polynomial([0, 1]), Polynomial(sizes)


@cache
def mean_batches(queue, i):
    """(3.3)"""
    one, x, a = polynomials(queue, i)
    return D(queue.quorum - i - 1, one, (1 - x) * (1 - a))


# %%
page.matrix(
    "The mean number of batches, for `pairs`.",
    [[mean_batches(pairs, i) for i in range(3)]],
    [r"$\bar\gamma_i$"],
    from_i[:3],
)

# %% [markdown]
# For whole distributions, weight each batch by $g = \lambda / (\lambda + \theta)$, the transform of the gap before it. Then add up $E\, e^{-\theta \cdot \text{time}}\, z^{\text{number present}}$ over the start and over all later stops below the quorum. The paper calls this sum the *generator*:
#
# $$G_i(\theta, z) = z^i\, \mathcal D_x^{r-i-1} \frac{1}{(1 - x)(1 - g\, a(xz))}. \tag{3.5a}$$
#
# It is a polynomial in $z$: $z^i$ times the first $r - i$ terms of $1 / (1 - g\, a(z))$.
#
# Now let every one of those stops take one more batch, which multiplies the sum by $g\, a(z)$. That gives all the stops again, except that the start is missing and the final one is new. So the transform of the final stop is
#
# $$\mathcal G_i(\theta, z) = E\, e^{-\theta \tau} z^S = z^i - \big(1 - g\, a(z)\big)\, G_i(\theta, z). \tag{3.6a}$$
#
# At $\theta = 0$ we leave that argument out, and its coefficients are the chances $P_i\{S = s\}$ that a wait from $i$ ends with $s$ present. We keep 500 terms of every series.


# %% tags=["method"]
def generator(queue, i, theta=0.0):
    """(3.5a), as a polynomial in z."""
    lam, (one, _, a) = level(queue, i).arrival_rate, polynomials(queue, i)
    if i >= queue.quorum:
        return 0 * one
    return Polynomial.basis(i) * Polynomial(
        expand(one, 1 - lam / (lam + theta) * a, queue.quorum - i)
    )


def first_excess(queue, i, theta, z):
    """(3.6a)"""
    lam, a = level(queue, i).arrival_rate, level(queue, i).batch.pgf
    return z**i - (1 - lam / (lam + theta) * a(z)) * generator(queue, i, theta)(z)


@cache
def overshoot(queue, i, terms=500):
    """The coefficients of (3.6a) at theta = 0: the chance that a service starts with s present."""
    if queue.max_batch > 100 or len(queue.levels) > 200:
        raise qlib.OutOfReach("this notebook tries the method up to R = 100 and 200 levels")
    a = Polynomial(level(queue, i).batch.pmf(range(terms)))
    series = Polynomial.basis(i) - (1 - a) * generator(queue, i)
    return np.pad(series.coef, (0, terms))[:terms]


# %%
rows = [overshoot(queue, i)[:5] for queue in (pairs, shuttle) for i in (0, 1)]
labels = [f"`{name}`, from {i}" for name in ("pairs", "shuttle") for i in (0, 1)]
page.matrix("The law of $S$.", rows, labels, [f"$s = {s}$" for s in range(5)])

# %% [markdown]
# The first two rows are those of part 4. The paper gives two more forms. One sorts the overshoot by the last stop. The coefficient of $x^n$ in $(a(z) - a(x)) / (z - x)$ lists the batches that are larger than $n$, with the power of $z$ saying by how much they exceed $n + 1$. So, for $i < r$,
#
# $$\mathcal G_i(z) = z^r\, \mathcal D_x^{r-i-1} \frac{a(z) - a(x)}{(z - x)(1 - a(x))}. \tag{3.8b}$$
#
# In the other, $z$ counts batches in place of customers. The series $(1 - a(x)) / (1 - x)$ holds the chances that a batch is larger than 0, 1, …, so it stands for the last batch, which must cover what is left. Again for $i < r$,
#
# $$E\, e^{-\theta \tau} z^\nu = z\, g\; \mathcal D_x^{r-i-1} \frac{1 - a(x)}{(1 - x)(1 - z\, g\, a(x))}. \tag{3.2a}$$


# %% tags=["method"]
def by_3_8b(queue, i, z):
    _, x, a = polynomials(queue, i)
    top = level(queue, i).batch.pgf(z) - a
    return z**queue.quorum * D(queue.quorum - i - 1, top, (z - x) * (1 - a))


def by_3_2a(queue, i, theta, z):
    lam, (_, x, a) = level(queue, i).arrival_rate, polynomials(queue, i)
    zg = z * lam / (lam + theta)
    return zg * D(queue.quorum - i - 1, 1 - a, (1 - x) * (1 - zg * a))


# %%
values = [first_excess(shuttle, 0, 0, 0.5), by_3_8b(shuttle, 0, 0.5), by_3_2a(shuttle, 0, 1, 0.5)]
header = [r"(3.6a), $\theta = 0$", "(3.8b)", r"(3.2a), $\theta = 1$"]
page.table(None, "The shuttle from 0, at $z = 1/2$.", header, [values], ".5f")

# %% [markdown]
# ### Step 2: the chain
#
# Within a time $t$, the arrivals have the generating function $e^{-\lambda_i t (1 - a_i(z))}$. Averaging that over a service gives
#
# $$K_i(z) = \tilde B_i\big(\lambda_i - \lambda_i a_i(z)\big). \tag{4.2c}$$
#
# For its coefficients, weight the $n$-th power of $a_i(z)$ by the chance of $n$ batches within a service. That chance is $\int_0^\infty e^{-\lambda_i t} (\lambda_i t)^n / n!\, dB_i(t)$: Poisson for a constant service, and negative binomial for an Erlang one. Every law of `qlib` supplies it as `poisson_weights`.
#
# The server leaves $S - R$ behind, or nobody if $S < R$. So start from $z^{-R} \mathcal G_i(z)$, and move the terms with negative powers up to $z^0$:
#
# $$A_i(z) = K_i(z)\, H_i(z), \qquad H_i(z) = z^{-R} \big(\mathcal G_i(z) + W_i(z)\big), \tag{4.2a, b}$$
#
# $$W_i(z) = \sum_{s < R} P_i\{S = s\}\, (z^R - z^s).$$
#
# The paper writes this correction with $\mathcal D$. It vanishes for $i \ge R$.


# %% tags=["method"]
def K(rule, z):
    """(4.2c), for the level that rules."""
    return rule.service.lst(rule.arrival_rate * (1 - rule.batch.pgf(z)))


@cache
def arrivals(rule, terms=500):
    """The coefficients of K, by Horner's rule in a(z)."""
    sizes, series = np.trim_zeros(rule.batch.pmf(range(terms)), "b"), np.zeros(terms)
    for chance in reversed(rule.service.poisson_weights(rule.arrival_rate, terms)):
        series = np.convolve(series, sizes)[:terms]
        series[0] += chance
    return series


def W(queue, i, z):
    R = queue.max_batch
    return sum(chance * (z**R - z**s) for s, chance in enumerate(overshoot(queue, i)[:R]))


def A(queue, i, z):
    """(4.2a) and (4.2b)"""
    H = (first_excess(queue, i, 0, z) + W(queue, i, z)) / z**queue.max_batch
    return K(level(queue, i), z) * H


@cache
def row(queue, i):
    """The coefficients of A_i."""
    starts, R = overshoot(queue, i), queue.max_batch
    behind = [starts[: R + 1].sum(), *starts[R + 1 :]]
    return np.convolve(behind, arrivals(level(queue, i)))[: len(starts)]


# %%
rows, labels = [row(shuttle, i)[:6] for i in range(7)], [f"from {i}" for i in range(7)]
page.matrix("The corner of the shuttle's matrix.", rows, labels, [f"to {j}" for j in range(6)])

# %% [markdown]
# Rows 0 to 4 are equal: nobody stays behind, and level 0 has half the rate for twice the time. From row 5 on, the rows are shifted copies.
#
# ### Step 3: the roots
#
# The argument of part 4, with $N + 1$ special rows, gives
#
# $$P(z) = \frac{\sum_{i=0}^N p_i \big(z^R A_i(z) - z^i K(z)\big)}{z^R - K(z)}. \tag{4.6a}$$
#
# **If $\rho < R$, the denominator has exactly $R$ roots in the closed unit disc** (Theorem 4.4, also from Abolnikov and Dukhovny). To see why, go round a circle of radius $1 + \varepsilon$. There $|z^R| = 1 + R\varepsilon$, to first order, while $|K(z)|$ is at most $K(1 + \varepsilon) = 1 + \rho\varepsilon$. By Rouché's theorem, subtracting the smaller function does not change the number of zeros inside, and $z^R$ has $R$. (With a heavy tail $K$ does not exist beyond the unit circle, and the proof needs more care.)
#
# To find them, take the polynomial that our 500 terms make of $z^R - K(z)$. Drop its last coefficients as long as they are below $10^{-18}$, since a root finder divides by the last one. Of its $R$ roots that are nearest to 0, one is 1, and we keep the others. Roots within $10^{-5}$ of each other count as one repeated root.


# %% tags=["method"]
@cache
def roots(queue, same=1e-5):
    """The R - 1 roots other than 1, as pairs (root, multiplicity)."""
    R, rule = queue.max_batch, queue.levels[-1]
    denominator = (Polynomial.basis(R) - Polynomial(arrivals(rule))).trim(1e-18)
    smallest = sorted(np.roots(denominator.coef[::-1]) + 0j, key=abs)[:R]
    others = np.array(sorted(smallest, key=lambda z: abs(z - 1))[1:])
    clusters = [others[abs(others - z) < same] for z in others]
    found = list({cluster.mean(): len(cluster) for cluster in clusters}.items())
    if not all(abs(z) < 1 + 1e-9 and abs(K(rule, z) - z**R) < 1e-9 * abs(z) ** R for z, _ in found):
        raise qlib.OutOfReach("500 terms of K do not give its roots accurately")
    return found


# %% tags=["hide-input"]
shown = {
    "`shuttle`": shuttle,
    "on the circle": examples.ON_THE_CIRCLE,
    "double roots": examples.DOUBLE_ROOTS,
}


def draw_roots(axes, found):
    unit_circle(axes)
    for z, count in sorted(
        [(1 + 0j, 1), *found], key=lambda pair: (round(pair[0].real, 4), pair[0].imag)
    ):
        marks(axes, round(z.real, 4), round(z.imag, 4), count - 1, markersize=3 + 2 * count)


caption = "The roots of $z^R - K(z)$ in the closed unit disc. Squares are double roots."
with page.figure("special_roots", caption, columns=3, height=2.8, sharey=True) as panels:
    for axes, (name, queue) in zip(panels, shown.items(), strict=True):
        draw_roots(axes, roots(queue))
        axes.set(title=name.strip("`"))

# %% [markdown]
# On the left are the four roots of the shuttle. The other two panels show two things that the paper allows for. In the middle, $R = 6$, and batches of 3 or 6 come at the rate 1, in the ratio 7 : 3; a service is Erlang with two phases and mean 1. When all batch sizes share a factor with $R$, further roots lie *on* the circle. The method takes them like any others, with one exception that part 7 describes. On the right, $R = 12$ and single customers come at the rate 1. We have tuned the service until two pairs of roots meet: it lasts 1 with a chance of about 0.0056, and otherwise about 8.61.
#
# ### Step 4: the unknowns, by Theorem 4.6
#
# There are $N + 1$ unknowns, and three kinds of condition. They all concern the function
#
# $$F(z) = \sum_{i=0}^N p_i \big(A_i(z) - z^i\big).$$
#
# Subtract the first $N + 1$ terms of $P$ from (4.6a), and what is left is
#
# $$\sum_{i > N} p_i z^i = \frac{z^R F(z)}{z^R - K(z)}.$$
#
# **At the roots.** The left side is finite, so $F$ vanishes at each of the $R - 1$ roots. At a root of multiplicity $m$, its first $m - 1$ derivatives vanish too.
#
# **At zero.** The left side starts with $z^{N+1}$, so the first $N - R + 1$ coefficients of $F$ vanish. These are just the balance equations of the states $0, \dots, N - R$, which only special states can reach. Together,
#
# $$F^{(k)}(z) = 0 \quad \begin{cases} \text{at each root}, & k < m, \cr \text{at } z = 0, & k < N - R + 1. \end{cases} \tag{4.6b}$$
#
# The count at zero is mended; see part 7. The paper's (4.6e) is the equation above, divided by $z^{N+1}$, and we carry that division into the system. Since the first coefficients of $F$ vanish, we drop them from each $A_i - z^i$, and divide by $z^{N-R+1}$, before we put the other roots in. That changes nothing on paper, and part 8 shows what it does on a computer.
#
# **At one.** In the long run the queue neither grows nor shrinks. The mean step from a state above $N$ is $\rho - R$. From a special state it is larger by $\rho_i - \rho$, by the customers who arrive in the idle time, and by the mean number of empty seats, $\sigma_i = \sum_{s<R} (R - s)\, P_i\{S = s\}$. So
#
# $$\sum_{i=0}^N p_i \big(\rho_i - \rho + \alpha_i \bar\gamma_i + \sigma_i\big) = R - \rho. \tag{4.6c}$$


# %% tags=["method"]
def smallest_N(queue):
    return max(len(queue.levels) - 2, queue.max_batch - 1)


def rho(rule):
    return rule.arrival_rate * rule.batch.mean() * rule.service.mean()


def empty_seats(queue, i):
    R = queue.max_batch
    return sum((R - s) * chance for s, chance in enumerate(overshoot(queue, i)[:R]))


def extra_step(queue, i):
    """The bracket in (4.6c)."""
    rule = level(queue, i)
    while_idle = rule.batch.mean() * mean_batches(queue, i)
    return rho(rule) - rho(queue.levels[-1]) + while_idle + empty_seats(queue, i)


def at_the_roots(queue, terms):
    """One equation for each root and derivative, with one column for each of these polynomials."""
    return [[term.deriv(k)(z) for term in terms] for z, m in roots(queue) for k in range(m)]


def linear_system(queue, N, as_printed=False, divide=True):
    """The matrix of (4.6b) and (4.6c). Only the last equation has a right side, R - rho."""
    terms = [Polynomial(row(queue, i)) - Polynomial.basis(i) for i in range(N + 1)]
    largest = max((abs(z) for z, _ in roots(queue)), default=0)
    if max(abs(term(1)) for term in terms) * largest**300 > 1e-11:
        raise qlib.OutOfReach("so many can arrive within one cycle that 500 terms are too few")
    zeros = N - queue.max_batch if as_printed else N - queue.max_batch + 1
    series = [np.pad(term.coef, (0, N)) for term in terms]
    at_zero = [[coefficients[k] for coefficients in series] for k in range(zeros)]
    if divide:
        terms = [Polynomial(term.coef[zeros:]) for term in terms]
    return np.array(
        [*at_the_roots(queue, terms), *at_zero, [extra_step(queue, i) for i in range(N + 1)]]
    )


# %% tags=["hide-input"]
labels = [
    f"at {z.real:.4f}" if abs(z.imag) < 1e-9 else f"at {z:.4f}".replace("j", "i")
    for z, _ in roots(shuttle)
]
order = np.argsort([round(z.imag, 6) for z, _ in roots(shuttle)]).tolist()
rows, labels = linear_system(shuttle, 4)[[*order, 3, 4]], [labels[k] for k in order]
each_p = [f"$p_{i}$" for i in range(5)]
page.matrix(
    "The shuttle's system, after that division. Its right side is 0, 0, 0, 0 and 2.5.",
    rows,
    [*labels, "at 0", "at 1"],
    each_p,
    ".3f",
)

# %% [markdown]
# Complex roots come in mirror pairs, and so do their equations, so the solution is real. Our function gives up if the system's *condition number*, the factor by which rounding errors may grow, passes a million. That is cautious, and it limits the capacity: with constant services, it happens from about $R = 20$ on. `qlib` uses no roots, and has no such limit.


# %% tags=["method"]
@cache
def theorem_4_6(queue):
    """p_0, ..., p_N."""
    N, R = smallest_N(queue), queue.max_batch
    matrix = linear_system(queue, N)
    if np.linalg.cond(matrix) > 1e6:
        raise qlib.OutOfReach("the linear system is so nearly singular that digits would be lost")
    return np.linalg.solve(matrix, [*np.zeros(N), R - rho(queue.levels[-1])]).real


# %%
rows = [[*theorem_4_6(pairs), None, None, None], theorem_4_6(shuttle)]
page.matrix("The unknowns.", rows, ["`pairs`", "`shuttle`"], each_p, ".5f")

# %% [markdown]
# Now (4.6a) gives $P(z)$. To get the probabilities out of a generating function, evaluate it at 2048 points around a circle of radius 0.998. The discrete Fourier transform of those values is $p_n$ times the $n$-th power of the radius, provided that the probabilities have died out long before $n = 2048$.


# %% tags=["method"]
def P(queue, z, p):
    """(4.6a), for the given p_0, ..., p_N."""
    R, common = queue.max_batch, K(queue.levels[-1], z)
    return sum(p_i * (z**R * A(queue, i, z) - z**i * common) for i, p_i in enumerate(p)) / (
        z**R - common
    )


def probabilities(function, points=2048, radius=0.998):
    """The first coefficients of a generating function."""
    n = np.arange(points)
    series = (
        np.fft.fft(function(radius * np.exp(2j * np.pi * n / points))).real / points / radius**n
    )
    first, rest = np.split(series, 2)
    if abs(rest.sum()) > 1e-9:
        raise qlib.OutOfReach("the queue can get so long that 2048 points are too few")
    return first


def at_completions(queue):
    """p_0, p_1, ..."""
    return probabilities(lambda z: P(queue, z, theorem_4_6(queue)))


# %% [markdown]
# #### Theorem 4.7: the same with only $R$ unknowns
#
# When there are many levels, the paper offers a smaller system. Each of $p_R, \dots, p_N$ is a fixed combination of the first $R$:
#
# $$p_j = \sum_{i < R} h_i^{(j)} p_i. \tag{4.7d}$$
#
# For the $h$ it points to the shape of the matrix and to an earlier paper, which we have not seen. We take the obvious way. For $j < R$, let $h_i^{(j)}$ be 1 if $i = j$, and otherwise 0. The balance equation of state $j - R$ involves nothing beyond $p_j$, so solve it for that, for $j = R, R + 1, \dots$ in turn. For $j \ge R$ we have $A_j = z^{j-R} K_j$. So the terms of (4.6a) from $R$ on can be shared out among the first $R$:
#
# $$\begin{gathered} P(z) = \frac{\sum_{i<R} p_i \big[z^R \big(A_i(z) + \mathcal H_i(z)\big) - z^i K(z)\big]}{z^R - K(z)}, \cr \mathcal H_i(z) = \sum_{j=R}^N h_i^{(j)} z^{j-R} \big(K_j(z) - K(z)\big). \end{gathered} \tag{4.7a}$$
#
# The conditions at zero are now built in. What remains is that $\sum_{i<R} p_i (A_i + \mathcal H_i - z^i)$ vanishes at the roots, which is (4.7b). The last equation, (4.7c), is (4.6c) summed over $i < R$ only, with $\mathcal H_i'(1) = \sum_{j=R}^N h_i^{(j)} (\rho_j - \rho)$ added to each bracket.


# %% tags=["method"]
def multipliers(queue):
    """(4.7d): h[j, i], for j = 0, ..., N."""
    N, R = smallest_N(queue), queue.max_batch
    chain, h = np.array([row(queue, i) for i in range(N + 1)]), np.eye(N + 1, R)
    for j in range(R, N + 1):
        h[j] = (h[j - R] - chain[:j, j - R] @ h[:j]) / chain[j, j - R]
    return h


def theorem_4_7(queue, h):
    """p_0, ..., p_{R-1}, and the polynomials H_i of (4.7a)."""
    R, last, upper = queue.max_batch, queue.levels[-1], range(queue.max_batch, len(h))
    gaps = {
        j: Polynomial.basis(j - R) * Polynomial(arrivals(level(queue, j)) - arrivals(last))
        for j in upper
    }
    H = [sum((h[j, i] * gaps[j] for j in upper), Polynomial([0])) for i in range(R)]
    terms = [Polynomial(row(queue, i)) + H[i] - Polynomial.basis(i) for i in range(R)]
    steps = [
        extra_step(queue, i) + sum(h[j, i] * (rho(level(queue, j)) - rho(last)) for j in upper)
        for i in range(R)
    ]
    p = np.linalg.solve([*at_the_roots(queue, terms), steps], [*np.zeros(R - 1), R - rho(last)])
    return p.real, H


def P_by_4_7a(queue, z):
    R, common = queue.max_batch, K(queue.levels[-1], z)
    p, H = theorem_4_7(queue, multipliers(queue))
    return sum(p[i] * (z**R * (A(queue, i, z) + H[i](z)) - z**i * common) for i in range(R)) / (
        z**R - common
    )


# %%
h = multipliers(shuttle)
rows = [
    [*h[4], None],
    [*theorem_4_7(shuttle, h)[0], P_by_4_7a(shuttle, 0.5)],
    [*theorem_4_6(shuttle)[:4], P(shuttle, 0.5, theorem_4_6(shuttle))],
]
header = [*(f"$i = {i}$" for i in range(4)), "$P(1/2)$"]
page.matrix(
    "The shuttle.",
    rows,
    ["$h_i^{(4)}$", "$p_i$ by Theorem 4.7", "$p_i$ by Theorem 4.6"],
    header,
    ".5f",
)

# %% [markdown]
# The two theorems agree. Part 8 asks which is the better one to compute with.
#
# ### Step 5: the cycle, the group, and the idle and busy periods
#
# A cycle of level $i$ is an idle time and a service, so its mean length is $\beta_i = \bar\gamma_i / \lambda_i + b_i$. Average over $p$, correcting only the special levels as before. That gives the mean cycle $C$, and the mean number $\ell$ of arrivals in a cycle:
#
# $$C = b + \sum_{i=0}^N p_i (\beta_i - b), \qquad \ell = \rho + \sum_{i=0}^N p_i \big(\rho_i - \rho + \alpha_i \bar\gamma_i\big). \tag{5.2a, 5.3}$$
#
# The paper writes $P\beta$ and $P\rho$ for these. Compare $\ell$ with (4.6c), and you find $\ell = R - \sum_i p_i \sigma_i$: the seats, less the empty ones. That must be Proposition 5.5, whose formula our copy lacks. So $\ell$ is also **the mean group that is served**, which the paper calls the *server load* (Theorem 5.4); it is not our load $\rho / R$. What comes in goes out, both at the rate $\ell / C$ (Theorem 7.5, from Dshalalow, and Theorem 7.6). So the mean number present at time $t$, divided by $t$, tends to 0 (Corollary 7.7). As the authors point out, that is not obvious, since services of infinite variance make the mean number grow without bound.
#
# Averages over time are averages over cycles, divided by $C$ (Theorem A.1). So services that leave $i$ occur at the rate $p_i / C$, and level $i$ rules for the share $p_i \beta_i / C$ of the time.
#
# A cycle starts with an idle period if $i < r$. So the mean idle period $\mathcal I$ is a weighted mean of (3.4), which is (7.4b). Idle and busy periods alternate, so the mean busy period $\mathcal B$ follows from the share of idle time, as in Example 7.4(v). The paper takes that share as $\pi_0 + \dots + \pi_{r-1}$, from step 6, but the cycles give it at once:
#
# $$\begin{gathered} \mathcal I = \frac{\sum_{i<r} p_i \bar\gamma_i / \lambda_i}{\sum_{i<r} p_i}, \qquad \text{idle share} = \frac{\sum_{i<r} p_i \bar\gamma_i / \lambda_i}{C}, \cr \mathcal B = \mathcal I\; \frac{1 - \text{idle share}}{\text{idle share}}. \end{gathered}$$
#
# A busy period thus serves $1 / \sum_{i<r} p_i$ groups on average. And by Little's law, the mean time in the system is the mean number present times $C / \ell$.


# %% tags=["method"]
def cycle_of(queue, i):
    """beta_i"""
    return mean_batches(queue, i) / level(queue, i).arrival_rate + level(queue, i).service.mean()


def mean_cycle(queue):
    """(5.2a)"""
    b = queue.levels[-1].service.mean()
    return b + sum(p_i * (cycle_of(queue, i) - b) for i, p_i in enumerate(theorem_4_6(queue)))


def mean_group(queue):
    """(5.3)"""
    total = common = rho(queue.levels[-1])
    for i, p_i in enumerate(theorem_4_6(queue)):
        rule = level(queue, i)
        total += p_i * (rho(rule) - common + rule.batch.mean() * mean_batches(queue, i))
    return total


def idle_and_busy(queue):
    """The idle share, the mean idle period (7.4b) and the mean busy period."""
    p = theorem_4_6(queue)[: queue.quorum]
    if p.sum() < 1e-6:
        raise qlib.OutOfReach("the server is idle so seldom that rounding hides how often")
    idle_time = sum(
        p_i * mean_batches(queue, i) / level(queue, i).arrival_rate for i, p_i in enumerate(p)
    )
    share, idle = idle_time / mean_cycle(queue), idle_time / p.sum()
    return share, idle, idle * (1 - share) / share


# %%
quantities = [
    "Mean cycle $C$",
    r"Mean group $\ell$",
    "Idle share",
    r"Idle period $\mathcal I$",
    r"Busy period $\mathcal B$",
]
rows = [[mean_cycle(queue), mean_group(queue), *idle_and_busy(queue)] for queue in (pairs, shuttle)]
page.matrix("The two examples.", rows, ["`pairs`", "`shuttle`"], quantities)

# %% [markdown]
# `pairs` always serves two, so it needs a cycle of $2 / 1.5$ to keep up, and is idle for the quarter of the time that its load leaves. The shuttle has a load of only 0.375, yet it is idle for well under 62.5% of the time, because it often leaves with empty seats, and because its first levels have more arrivals per service than the last one, which sets the load.
#
# ### Step 6: the queue at a random time
#
# Fix a level $i$, and let $\delta_{i,n}(t)$ be the chance that $n$ customers arrive within a time $t$ under it, which is the paper's (6.2b). What is the chance that a cycle from $i$ is still going on at time $t$, with $k$ present? **Lemma 6.3** tells three cases apart.
#
# - If $k < r$, the server is still idle: $\delta_{i,k-i}(t)$.
# - If $i \ge r$, the service began at once: $\delta_{i,k-i}(t)\, (1 - B_i(t))$.
# - If $i < r \le k$, the quorum was reached at some time $u$, by a jump from some $n < r$ to some $s \ge r$. That has the density $\varphi_i(s, u) = \sum_n \delta_{i,n-i}(u)\, \lambda_i\, P\{\text{a batch holds } s - n\}$. So the chance is $\sum_s \int_0^t \varphi_i(s, u)\, \delta_{i,k-s}(t - u)\, (1 - B_i(t - u))\, du$.


# %% tags=["method"]
def within_cycle(queue, i, k, t):
    """(6.3a), for k >= i."""
    rule, r = level(queue, i), queue.quorum
    sizes = rule.batch.pmf(range(k + 1))
    powers = np.array(
        [np.pad((Polynomial(sizes) ** n).coef, (0, k))[: k + 1] for n in range(k + 1)]
    )

    def delta(t):
        return stats.poisson.pmf(range(k + 1), rule.arrival_rate * t) @ powers

    def reached_at(u):
        before, after = delta(u), delta(t - u)
        jumps = sum(
            before[n - i] * sizes[s - n] * after[k - s]
            for n in range(i, r)
            for s in range(r, k + 1)
        )
        return rule.arrival_rate * jumps * rule.service.sf(t - u)

    if k < r:
        return delta(t)[k - i]
    if i >= r:
        return delta(t)[k - i] * rule.service.sf(t)
    return integrate.quad(reached_at, 0, t)[0]


# %%
rows = [[within_cycle(shuttle, 0, k, 1.0) for k in range(6)]]
each_k = [f"$k = {k}$" for k in range(6)]
page.matrix("The shuttle, one unit of time into a cycle from 0.", rows, ["chance"], each_k)

# %% [markdown]
# Integrated over $t$, these chances are the mean times that a cycle spends with $k$ present. Their generating function is simple. Each stop below the quorum lasts $1 / \lambda_i$, which gives $G_i(z) / \lambda_i$. The service starts from $S$, which gives $\mathcal G_i(z)$ times
#
# $$d_i(z) = \int_0^\infty e^{-\lambda_i t (1 - a_i(z))} \big(1 - B_i(t)\big)\, dt = \frac{1 - K_i(z)}{\lambda_i (1 - a_i(z))}. \tag{6.6b}$$
#
# By (3.6a), the two parts add up to $K_i G_i / \lambda_i + z^i d_i$. Average over $p$ and divide by the mean cycle. This is **Theorem 6.6**:
#
# $$C\, \pi(z) = d(z)\, P(z) + \sum_{i=0}^N p_i \Big[\frac{K_i(z)\, G_i(z)}{\lambda_i} + z^i \big(d_i(z) - d(z)\big)\Big]. \tag{6.6a}$$


# %% tags=["method"]
def d(rule, z):
    """(6.6b)"""
    return (1 - K(rule, z)) / (rule.arrival_rate * (1 - rule.batch.pgf(z)))


def pi(queue, z):
    """(6.6a)"""
    p, common = theorem_4_6(queue), d(queue.levels[-1], z)
    total = common * P(queue, z, p)
    for i, p_i in enumerate(p):
        rule = level(queue, i)
        total += p_i * (
            K(rule, z) * generator(queue, i)(z) / rule.arrival_rate + z**i * (d(rule, z) - common)
        )
    return total / mean_cycle(queue)


def in_time(queue):
    """pi_0, pi_1, ..."""
    return probabilities(lambda z: pi(queue, z))


# %%
rows = [at_completions(shuttle)[:6], in_time(shuttle)[:6]]
page.matrix("The shuttle.", rows, ["$p_k$", r"$\pi_k$"], each_k, ".5f")

# %% [markdown]
# In M/M/1 these two laws are the same. In the shuttle a random visitor sees the longer queue, because at a completion a whole group has just left. But time also weights the cycles by their length, so long idle periods can turn that round.
#
# ### Step 7: three special cases
#
# **Arrivals that do not depend on the level.** Then there is a shorter way to $\pi$. Watch $z^{\text{number present}}$, whose long-run mean does not change. Batches come at the rate $\lambda$, and multiply it by $a(z)$. Services end at the rate $\lambda \alpha / \ell$. Just after one ends the mean is $P(z)$, and just before it was $z^R P(z)$, less $\sum_i p_i K_i W_i$ for the groups that were not full. The two changes cancel:
#
# $$\frac{\ell}{\alpha} \big(1 - a(z)\big)\, \pi(z) = (1 - z^R)\, P(z) + \sum_{i<R} p_i\, K_i(z)\, W_i(z). \tag{7.1a}$$
#
# If $r = R$, every group is full and the sum vanishes, which is (7.2a).
#
# **Geometric batches**, $a(z) = (1 - q) z / (1 - qz)$. Such a batch has no memory, so the overshoot is geometric too, wherever the wait began: $\mathcal G_i(z) = z^r (1 - q) / (1 - qz)$ for $i < r$, which is (7.2b). Summing it from $r$ to $R - 1$ gives $W_i$ and $\sigma_i$ in closed form. For $i < r$,
#
# $$W_i(z) = z^R \big(1 - q^{R-r}\big) - (1 - q)\, z^r\, \frac{1 - (qz)^{R-r}}{1 - qz}, \tag{7.2e}$$
#
# and $\sigma_i = R - r - q\, (1 - q^{R-r}) / (1 - q)$. For $r \le i < R$ we have $W_i = z^R - z^i$ and $\sigma_i = R - i$, as always. With these, (7.1a) is the paper's (7.2d), and $\ell = R - \sum_i p_i \sigma_i$ is its (7.2f). (The paper's $W_i$ is ours over $1 - q$.) The exponents here are mended; see part 7.


# %% tags=["method"]
def pi_without_levels(queue, z, W=W):
    """(7.1a), if all levels have the same arrivals."""
    p, R, batch = theorem_4_6(queue), queue.max_batch, queue.levels[0].batch
    total = (1 - z**R) * P(queue, z, p) + sum(
        p[i] * K(level(queue, i), z) * W(queue, i, z) for i in range(R)
    )
    return total * batch.mean() / (mean_group(queue) * (1 - batch.pgf(z)))


def geometric_W(queue, i, z, as_printed=False):
    """(7.2e)"""
    r, R, q = queue.quorum, queue.max_batch, 1 - 1 / queue.levels[0].batch.mean()
    if i >= r:
        return z**R - z**i
    power = R - r - 1 if as_printed else R - r
    return z**R * (1 - q**power) - (1 - q) * z**r * (1 - (q * z) ** power) / (1 - q * z)


def geometric_group(queue):
    """(7.2f)"""
    r = queue.quorum
    R = queue.max_batch
    q = 1 - 1 / queue.levels[0].batch.mean()
    p = theorem_4_6(queue)
    after_waiting = R - r - q * (1 - q ** (R - r)) / (1 - q)
    return R - after_waiting * p[:r].sum() - sum(p[i] * (R - i) for i in range(r, R))


# %% [markdown]
# **Single arrivals**, with levels. Nothing overshoots, so a service starts with $r_i = \max(r, i)$ present. Then (4.6a) shrinks to
#
# $$P(z) = \frac{\sum_{i=0}^N p_i \big(z^{\max(R,\, i)} K_i(z) - z^i K(z)\big)}{z^R - K(z)}, \tag{7.3b}$$
#
# and (6.6a) to the following, which is again mended:
#
# $$\begin{gathered} \lambda C\, (1 - z)\, \pi(z) = \big(1 - K(z)\big) P(z) \cr {} + \sum_{i=0}^N p_i \Big[\frac{\lambda}{\lambda_i} \big(z^i - z^{r_i} K_i(z)\big) - z^i \big(1 - K(z)\big)\Big]. \end{gathered} \tag{7.3a}$$
#
# We try these on two variants of the shuttle. One has geometric batches with $q = 1/2$, at the rate 0.8 on all levels. The other keeps the shuttle's rates, and has single arrivals.


# %% tags=["method"]
def P_for_singles(queue, z):
    """(7.3b)"""
    R, common = queue.max_batch, K(queue.levels[-1], z)
    terms = (
        p_i * (z ** max(R, i) * K(level(queue, i), z) - z**i * common)
        for i, p_i in enumerate(theorem_4_6(queue))
    )
    return sum(terms) / (z**R - common)


def pi_for_singles(queue, z, as_printed=False):
    """(7.3a)"""
    lam, common = queue.levels[-1].arrival_rate, K(queue.levels[-1], z)
    total = (1 - common) * P_for_singles(queue, z)
    for i, p_i in enumerate(theorem_4_6(queue)):
        ratio = 1 if as_printed else lam / level(queue, i).arrival_rate
        total += p_i * (
            ratio * (z**i - z ** max(queue.quorum, i) * K(level(queue, i), z)) - z**i * (1 - common)
        )
    return total / (lam * mean_cycle(queue) * (1 - z))


# %% tags=["hide-input"]
geometric = examples.with_arrivals(shuttle, batch=qlib.Geometric(2), arrival_rate=0.8)
singles = examples.with_arrivals(shuttle, batch=1)
rows = [
    [pi_without_levels(geometric, 0.5, geometric_W), pi(geometric, 0.5)],
    [geometric_group(geometric), mean_group(geometric)],
    [pi_for_singles(singles, 0.5), pi(singles, 0.5)],
]
labels = [r"geometric: $\pi(1/2)$", r"geometric: $\ell$", r"single: $\pi(1/2)$"]
caption = r"The shuttle with geometric batches ($q = 1/2$, $\lambda = 0.8$ at all levels), and with single arrivals at its own rates."
page.matrix(caption, rows, labels, ["Special formula", "General formula"], ".5f")

# %% [markdown]
# ### Step 8: what it costs
#
# The paper's Example 7.8 puts prices on all this. There is a reward $w$ for each customer served. Each customer present costs $c_1$ per unit of time (the paper allows any function of their number); a cycle of level $i$ costs $c_2(i)$ per unit of time; each idle period costs $c_3$; and idle time costs $c_4$. By step 5, the profit per unit of time is
#
# $$\Phi = \frac{w\, \ell - \sum_i p_i \beta_i\, c_2(i) - c_3 \sum_{i<r} p_i}{C} - c_4 \sum_{n<r} \pi_n - c_1 \sum_n n\, \pi_n.$$
#
# The first sum runs over all levels. Let $c_2(i)$ have one value $c_2$ for all $i > N$, raising $N$ if need be. Then we correct only the special levels again, and the sum is $c_2 C + \sum_{i=0}^N p_i \beta_i\, (c_2(i) - c_2)$. The $\pi_n$ come from step 6.


# %% tags=["method"]
def profit(queue, reward, holding, service, startup, idle):
    """Phi. The list `service` holds c_2(i), and its last entry holds from there on."""
    p, present, r = theorem_4_6(queue), in_time(queue), queue.quorum
    tariffs = [service[min(i, len(service) - 1)] for i in range(len(p))]
    extra = sum(p_i * cycle_of(queue, i) * (tariffs[i] - service[-1]) for i, p_i in enumerate(p))
    per_cycle = reward * mean_group(queue) - extra - startup * p[:r].sum()
    held = holding * (np.arange(len(present)) @ present)
    return per_cycle / mean_cycle(queue) - service[-1] - idle * present[:r].sum() - held


# %%
value = profit(shuttle, reward=8, holding=1, service=[0, 0, 0, 0, 0, 5], startup=6, idle=0.5)
page.say(
    rf"With $w = 8$, $c_1 = 1$, $c_3 = 6$, $c_4 = 0.5$, and $c_2 = 5$ from level 5 on, the shuttle earns $\Phi = {value:.4f}$."
)

# %% [markdown]
# ## 6. The results for your parameters
#
# Three routes lead to these, which share only the laws: the paper's formulas as programmed above, the solver in `qlib`, which uses no roots, and a simulation that knows only the rules of part 2. Simulated values come with 95% intervals.

# %% tags=["hide-input"]
run, r, R = page.simulate(yours), yours.quorum, yours.max_batch
caption = "The start of a simulation. Below the grey line the server waits for its quorum. Each fall is a group that leaves."
with page.figure("sample_path", caption, height=2.4) as axes:
    instants, present = run.path(20 * R)
    shading = np.where(present < r, present.max(), 0)
    axes.fill_between(
        instants, shading, step="post", color="0.88", linewidth=0, label="server idle"
    )
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1, label="customers")
    guide(axes, instants[[0, -1]], [r - 0.5] * 2)
    axes.set(xlabel="time", ylabel="number present")

# %% tags=["hide-input"]
caption = "The roots of $z^R - K(z)$ in the closed unit disc. They depend only on $R$ and on the last level."
with page.figure("roots", caption, height=3) as axes:
    draw_roots(axes, page.attempt("The roots", roots, yours) or [])

# %% [markdown]
# ### The queue length

# %% tags=["hide-input"]
epochs = {"departure": ("after a service", at_completions), "time": ("at a random time", in_time)}
n = np.arange(np.clip(yours.queue_length().ppf(0.999), 6, 1000) + 1, dtype=int)
some = n[:: 1 + len(n) // 30]
by_paper = {
    at: page.attempt("The paper's formulas", lambda way=way: list(way(yours)))
    for at, (_, way) in epochs.items()
}

caption = "The queue length. Lines are `qlib`, rings the paper's formulas and dots the simulation."
with page.figure("queue_length", caption) as axes:
    for i, (at, (label, _)) in enumerate(epochs.items()):
        curve(axes, n, yours.queue_length(at).pmf(n), i, label)
        marks(
            axes, some, by_paper[at] and np.array(by_paper[at])[some], i, marker="o", markersize=7
        )
        marks(axes, some, run.queue_length(at).pmf(some), i, marker=".", fillstyle="full")
    axes.set(xlabel="number present", ylabel="probability")

rows = [
    [
        k,
        *(
            cell
            for at in epochs
            for cell in (by_paper[at] and by_paper[at][k], yours.queue_length(at).pmf(k))
        ),
    ]
    for k in range(6)
]
header = [
    "$n$",
    "$p_n$, by the paper",
    "$p_n$, by qlib",
    r"$\pi_n$, by the paper",
    r"$\pi_n$, by qlib",
]
page.table("first_probabilities", "The first probabilities.", header, rows, ".8f")

# %% [markdown]
# Where the two curves differ, it is because a service ends by removing a whole group, while a random visitor finds that group still there, and because the visitor is more likely to come in a long cycle. Any zigzag at the start comes from the batch sizes.
#
# ### The cycle, the group, and the idle and busy periods

# %% tags=["hide-input"]
periods = page.attempt("The idle and busy periods", idle_and_busy, yours) or [None] * 3
seen = page.attempt("Simulated idle periods", run.idle_period)
columns = [
    [page.attempt("(5.2a)", mean_cycle, yours), page.attempt("(5.3)", mean_group, yours), *periods],
    [
        yours.mean_cycle(),
        yours.server_load(),
        yours.idle_probability(),
        yours.idle_period().mean(),
        yours.mean_busy_period(),
    ],
    [
        run.mean_cycle(),
        run.server_load(),
        run.idle_probability(),
        seen and seen.moment(1),
        seen and run.mean_busy_period(),
    ],
]
header = ["Quantity", "The paper's formulas", "qlib", "Simulation"]
page.table("cycle", "The means.", header, zip(quantities, *columns, strict=True))
page.say(
    f"On average your server fills {yours.server_load() / R:.0%} of its seats, and works {1 - yours.idle_probability():.0%} of the time. "
    f"A busy period serves {yours.mean_busy_period() / (yours.mean_cycle() * (1 - yours.idle_probability())):.3g} groups."
)

# %% [markdown]
# The share of the seats that is filled and the share of the time that the server works are linked. If all levels are alike, the server works for the share $\rho / \ell$ of the time. So a higher quorum, which fills more seats, means less work. If the levels differ, the quorum also changes how often each one rules, and the server may even work more.
#
# ### The best quorum, and the best threshold
#
# The paper writes down $\Phi$ and leaves the decision open, so this one is ours. Besides the quorum, you may choose a *threshold*. Whenever a service leaves at least that many, the next one is twice as fast: an Erlang time of two phases, with half the mean that its level had. The arrivals stay as they are. The prices are your `costs`: `reward` is $w$, `holding` is $c_1$, `fast_service` is $c_2$ from the threshold on, for the whole cycle, `startup` is $c_3$ and `idle` is $c_4$.

# %% tags=["hide-input"]
quorums = np.unique(np.linspace(1, R, 6).round().astype(int)).tolist()
thresholds = np.unique(np.linspace(0, min(4 * R, R + 100), 13).round().astype(int)).tolist()
designs = {(r, n): examples.design(yours, given.costs, r, n) for r in quorums for n in thresholds}
profits = {choice: -queue.cost_rate(**prices) for choice, (queue, prices) in designs.items()}
best = max(profits, key=lambda choice: rounded(profits[choice], 9))

caption = "The profit of each design, by `qlib`. The star is the best of those shown."
with page.figure("objective", caption) as axes:
    for i, r in enumerate(quorums):
        curve(axes, thresholds, [profits[r, n] for n in thresholds], i, f"$r = {r}$", marker=".")
    marks(axes, best[1], profits[best], marker="*", color="black", markersize=13)
    axes.set(xlabel="threshold for fast service", ylabel=r"$\Phi$")

# %% tags=["hide-input"]
queue, prices = designs[best]
by_paper = page.attempt("Example 7.8", lambda: profit(queue, **prices))
values = [*best, by_paper, profits[best], page.simulate(queue).cost_rate(**prices) * -1]
header = ["Quorum", "Threshold", r"$\Phi$, by the paper", "qlib", "Simulation"]
page.table("optimum", "The best design shown.", header, [values])
page.say(
    f"With that quorum, always serving fast (a threshold of 0) would earn {profits[best[0], 0]:.4g}, "
    f"and the threshold {thresholds[-1]} would earn {profits[best[0], thresholds[-1]]:.4g}."
)

# %% [markdown]
# At the left of the figure you pay for speed all the time. Towards the right the threshold is reached ever more seldom, so the profit tends to that of never serving fast. A peak in between means that speed is worth buying only for a long queue. If $R > 1$ there is a curve for each of several quorums, whose gaps show what the quorum does. At a light load, a higher one buys fewer start-ups with more waiting. At a heavy load both can turn round: the server stops more often, but leaves fuller, and so clears the queue sooner. Exercise 4 shows both. And if your levels change the arrivals, a design also changes how many customers there are to earn from.
#
# ## 7. Where the print goes wrong
#
# This part uses the fixed examples. Our copy is a poor scan, so each point says what can be read and what we rebuilt.
#
# ### How large must $N$ be?
#
# The paper assumes only $N \ge r - 1$. But (4.6a) treats every row above $N$ as $z^{i-R} K(z)$, and that is false for $i < R$, where the server takes fewer than $R$. So it needs $N \ge R - 1$. Take the shuttle with its last level only. The paper would allow $N = 1$, and we even hand it the true $p_0$ and $p_1$. Still (4.6a) then gives the wrong $P$.

# %% tags=["hide-input"]
one_level = shuttle.replace(levels=[long])
true = one_level.queue_length("departure")
values = [P(one_level, 0.7, true.pmf(range(N + 1))) for N in (1, 3)] + [
    true.expect(lambda n: 0.7**n)
]
page.table(None, "$P(0.7)$ by (4.6a).", ["$N = r - 1$", "$N = R - 1$", "qlib"], [values], ".4f")

# %% [markdown]
# No result is lost, since $N$ can always be raised. The authors think of it as large, and their matrix and their count of conditions presuppose $N \ge R - 1$, so a reader who follows Theorem 4.6 will hardly go wrong. It may be just an $r$ for an $R$.
#
# ### One equation short
#
# Theorem 4.6 gives $z = 0$ the multiplicity $N - R$, where we wrote $N - R + 1$. That would leave $N$ equations for $N + 1$ unknowns: for the shuttle, the row "at 0" would be missing. The paper's own proof counts $N$ zeros besides 1, which is right.
#
# ### An inherited assumption
#
# Theorem 4.6 says that its system has just one solution. That needs a chain which forgets its start. Theorem 4.3 assumes so, and Theorem 4.6 builds on it without repeating that. Let batches hold 3 or 6, with $r = R = 6$. Then the queue keeps its remainder on division by 3 for ever, the long run depends on the start, and the system is singular. The same holds for $r = 5$, since a queue of 1 goes on to 4 or 7, and never leaves with empty seats. With $r \le 4$ all is well, since a group that is not full clears the remainder. This is no error of the paper, but a condition to keep in mind. `qlib` answers such a case for a queue that starts empty.
#
# ### Geometric batches: (7.2e) and Example 7.2(iii)
#
# Of the upper line of (7.2e), little more survives in our copy than $R - r - 1$, twice. Step 7 has $R - r$ twice. So we rebuild the line as follows, leaving aside a constant factor by which the paper scales it:
#
# $$\text{rebuilt:} \quad W_i(z) = z^R \big(1 - q^{\boxed{\scriptstyle R-r-1}}\big) - (1 - q)\, z^r\, \frac{1 - (qz)^{\boxed{\scriptstyle R-r-1}}}{1 - qz}.$$
#
# The sum behind it runs over $s = r, \dots, R - 1$, which is $R - r$ terms. If the two $R - r - 1$ were upper limits of sums, the line would be right. But the next sentence of the paper is legible, and rules that out. Its Example 7.2(iii) takes $r = R - 1$, and says that $W_i$ then vanishes for $i < r$. In truth the wait ends exactly at $R - 1$ with chance $1 - q$, and one seat stays empty: $W_i = (1 - q)(z^R - z^{R-1})$.
#
# ### Single arrivals: (7.3a)
#
# Theorem 7.3 allows each level its own rate. As far as we can read it, it has
#
# $$\text{as we read it:} \quad \lambda C\, (1 - z)\, \pi(z) = \big(1 - K(z)\big) P(z) + \sum_{i=0}^N p_i \big[z^i K(z) - z^{r_i} K_i(z)\big].$$
#
# That is step 7's formula with $\lambda / \lambda_i$ replaced by 1. So it is right if the levels differ only in their service, and otherwise wrong. The line is badly scanned, but we make out only these two terms in the bracket, and no $\lambda_i$.


# %% tags=["hide-input"]
def as_printed(queue, i, z):
    return geometric_W(queue, i, z, as_printed=True)


almost = geometric.replace(quorum=3)
formulas = {
    "(7.2e), with $r = 2$": (
        geometric,
        pi_without_levels(geometric, 0.5, as_printed),
        pi_without_levels(geometric, 0.5, geometric_W),
    ),
    "Example 7.2(iii), $r = 3$": (
        almost,
        pi_without_levels(almost, 0.5, as_printed),
        pi_without_levels(almost, 0.5, geometric_W),
    ),
    "(7.3a)": (
        singles,
        pi_for_singles(singles, 0.5, as_printed=True),
        pi_for_singles(singles, 0.5),
    ),
}
rows = [
    [*values, queue.queue_length().expect(lambda n: 0.5**n)] for queue, *values in formulas.values()
]
page.matrix(
    r"$\pi(1/2)$ for the two variants of the shuttle.",
    rows,
    formulas,
    ["As we read it", "Mended", "qlib"],
)

# %% [markdown]
# **Do they matter?** Only if you use these short cuts. The general Theorem 6.6 is right, and covers both cases.
#
# ### Where we had to guess
#
# - **Theorem 4.4** speaks of $r$ roots in our copy. Its condition is $\rho < R$, and the proof of Theorem 4.6 quotes it with $R$. So we read $R$.
# - **Theorem A.1(iii)** is almost illegible, and seems to have the mean service $b_j$ in the share of time at level $j$. Example 7.8 quotes it with the mean cycle $\beta_j$, which is right, and so we read it.
# - **Example 7.4(ii)** is (7.1a) for single arrivals. Our copy lacks the factor $\ell$ on the left, a letter easily lost beside a bracket.
# - **Lemma 6.3** offers two definitions of $\delta_{i,n}(t)$ as equal. We take the one of step 6. The other is conditioned on the cycle still going on. That is meant to hold the level fixed, but taken literally it changes the value if the cycle starts below the quorum.
# - **(3.2a), (4.2b), (4.6c), Theorem 4.7, (6.3a), (6.6b), (7.1a), (7.2a), (7.2f) and (7.3b)** are legible only in part. We rebuilt them from the steps around them.
#
# ## 8. Beyond the paper
#
# ### Which theorem is better for many levels?
#
# The paper suggests that Theorem 4.7 has the advantage when $N$ is much larger than $R$, since it has fewer unknowns. To test that, the levels must really differ; with copies of one level, $\mathcal H_i$ is zero and there is nothing to test. So take $r = 2$ and $R = 3$, with batches of 1 or 2 in the ratio 3 : 2 and Erlang services of two phases and mean 1. Let the rate wander, as $\lambda_j = 0.9 + 0.2 \sin j$, up to level $N + 1$. Here we switch off the check of the condition number, to see what it guards against.


# %% tags=["hide-input"]
def errors(N, keep=np.array):
    """The largest error in p_0, p_1 and p_2 by each way, if `keep` rounds its coefficients."""
    queue, solutions = examples.wandering(N), []
    for divide in False, True:
        matrix = linear_system(queue, N, divide=divide)
        right_side = [*np.zeros(N), 3 - rho(queue.levels[-1])]
        solutions.append(
            np.linalg.solve(keep(matrix.real) + 1j * keep(matrix.imag), right_side)[:3]
        )
    solutions.insert(0, theorem_4_7(queue, keep(multipliers(queue)))[0])
    return abs(np.array(solutions) - queue.queue_length("departure").pmf(range(3))).max(axis=1)


ways, sizes = ["Theorem 4.7", "Theorem 4.6", "Theorem 4.6, divided"], range(4, 52, 4)
caption = "The largest error in $p_0$, $p_1$ and $p_2$. The matrix of Theorem 4.6 and the $h$ of Theorem 4.7 are rounded to eight digits, so that every machine draws the same."
with page.figure("large_N", caption) as axes:
    for i, found in enumerate(
        np.transpose([errors(N, lambda values: rounded(values, 8)) for N in sizes])
    ):
        curve(axes, sizes, coarse(found, 1e-12), i, ways[i], marker="o")
    axes.set(xlabel="$N$", ylabel="error", yscale="log")

sizes = [10, 30, 60, 150]
found = np.transpose([errors(N) for N in sizes])
rows = [[way, *np.where(row < 1e-6, "yes", "**no**")] for way, row in zip(ways, found, strict=True)]
page.table(
    "large_N_digits",
    "Are six decimals right, with the sixteen digits of a computer?",
    ["$N$", *map(str, sizes)],
    rows,
)

# %% [markdown]
# Theorem 4.6 as it stands, and Theorem 4.7 with our recursion for $h$, are good for dozens of levels. Then both lose their digits, at about the same pace. The cause is the same too: the powers $z^j$ of a root inside the disc. In Theorem 4.6 they make the equation at a root almost a combination of those at zero. In Theorem 4.7, our recursion for $h$ runs the balance equations forwards, where they have solutions that grow like $z^{-j}$ and must then cancel.
#
# So the paper's advice is fair as far as it goes: Theorem 4.7 is the smaller system. Its loss of digits belongs to our recursion, and the authors may have had another in mind. But dividing by $z^{N-R+1}$, as their own (4.6e) does, cures Theorem 4.6 entirely, and that is the way to take for many levels.
#
# ## 9. What to take away
#
# - **Batches overshoot.** Count the stops below the quorum, and one more batch from each gives the law of the overshoot.
# - **Stability is decided far from the boundary.** Only $\rho < R$ matters, whatever the quorum and the first levels do.
# - **A generating function cannot have a pole in the unit disc.** Each root of the denominator is one equation, and there are exactly enough of them.
# - **From cycles to time, weight by length.** The law at a random time, the flows and the costs all follow from the law at completions.
#
# ### Exercises
#
# The solutions are folded under each.
#
# **1.** Lower the quorum of `pairs` to 1. Which of the numbers in part 4 change? Does the root?

# %% tags=["hide-cell"]
eager = pairs.replace(quorum=1)
page.say(
    r"The root depends only on $R$ and $K$, so it stays. But now nobody is left behind from 0 or 1, so $H_0 = H_1 = 1$. "
    r"The equations become $p_0 (z_1^2 - 1) + p_1 (z_1^2 - z_1) = 0$ and $2 p_0 + p_1 = 0.5$. "
    f"The function gives $p_0 = {theorem_4_6(eager)[0]:.4f}$ and $p_1 = {theorem_4_6(eager)[1]:.4f}$."
)

# %% [markdown]
# **2.** Let the quorum be high, and let batches hold one or two customers with equal chances. How likely is the wait to end exactly at the quorum? Guess, and then compute it for $r = 30$.

# %% tags=["hide-cell"]
patient = pairs.replace(quorum=30, max_batch=30)
page.say(
    "The totals advance by 1.5 on average, so in the long run they land on two numbers in three. "
    f"The function gives {overshoot(patient, 0)[30]:.6f}."
)

# %% [markdown]
# **3.** Does a higher quorum always make the queue longer? Try the shuttle.

# %% tags=["hide-cell"]
means = [np.arange(1024) @ in_time(shuttle.replace(quorum=r)) for r in range(1, 5)]
page.say(
    f"The mean number present is {', '.join(f'{mean:.3f}' for mean in means)} for $r = 1$ to 4. "
    "So it does not: the queue is shortest at $r = 2$. A shuttle that leaves with a single passenger makes the next party wait for a whole trip, and a little patience can cost less than that."
)

# %% [markdown]
# **4.** Does a higher quorum always save start-ups? Give `pairs` four seats, and count the idle periods per unit of time, at the loads 0.1 and 0.9.

# %% tags=["hide-cell"]
rows = []
for load in 0.1, 0.9:
    roomy = examples.with_arrivals(pairs.replace(max_batch=4), arrival_rate=load * 4 / 1.5)
    queues = [roomy.replace(quorum=r) for r in range(1, 5)]
    rows.append([theorem_4_6(queue)[: queue.quorum].sum() / mean_cycle(queue) for queue in queues])
    rows.append([queue.summary().mean_wait for queue in queues])
labels = [f"load {load}: {what}" for load in (0.1, 0.9) for what in ("start-ups", "mean wait")]
page.matrix(
    r"The rate of start-ups is $\sum_{i<r} p_i / C$. The wait is by `qlib`.",
    rows,
    labels,
    [f"$r = {r}$" for r in range(1, 5)],
    ".3f",
)
page.say(
    "At the light load it does. At the heavy load the server seldom finds nobody, but more often finds fewer than four, so a high quorum makes it stop more often. "
    "In return it wastes no seats, and the customers even wait less."
)

# %% [markdown]
# ## 10. Scorecard
#
# A separate program, the *audit*, takes the functions of this notebook, and runs them on awkward examples in which every term counts. Its verdicts are about the paper, so your parameters do not change them. What it could check on your parameters follows in a table of its own.

# %%
page.audit(globals())
