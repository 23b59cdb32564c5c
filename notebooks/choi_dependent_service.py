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
# # Choi, Kim, Shin and Pearce: service that depends on the queue length
#
# B. D. Choi, Y. C. Kim, Y. W. Shin and C. E. M. Pearce, "The $M^X/G/1$ queue with queue length dependent service times", *Journal of Applied Mathematics and Stochastic Analysis* 14(4), 399–419, 2001. doi:10.1155/S104895330100034X.
#
# ## 1. The question
#
# A link that carries speech has a way out of congestion: it can drop the least important bits of each packet. The sound gets a little worse, and the packets get through sooner. So the link serves faster when its queue is long. Where does such a queue settle? And if a burst has just filled it, how quickly does it recover?
#
# The second question is the hard one, and the paper answers it for any service laws. Its tool is a *Markov renewal process*: **look at the queue only when a customer leaves, but keep an eye on the clock.**
#
# **What we found.** The method is right. One product, in (4.7b), has a factor too many, and would spoil the transients if you programmed it as printed. One formula on the way to the waiting time has a misprint, which its results do not inherit. A few others are too poorly scanned in our copy to be sure of (part 7). Our copy also lacks the curves of Figures 1 to 3 and some of their service laws. So we draw those figures under a stated assumption, and show how much it matters.
#
# You need to know the M/M/1 queue and NumPy. Numbers such as (3.5) are those of the paper's formulas, but you do not need the paper. The notebook on [Zhernovyi et al.](zhernovyi_busy_period.ipynb) treats the same queue with limited room, and is a gentler start.

# %% tags=["imports", "hide-input"]
from functools import cache
from math import comb, factorial

import numpy as np
from scipy import linalg, optimize

import qlib
from qlib.reporting.figures import COLOURS, coarse, curve, guide, marks, rounded
from qlib.reporting.page import Page
from queueing_papers.choi_dependent_service.transients import (
    as_queue,
    reshaped,
    three_curves,
    transients,
)

page = Page("choi_dependent_service")

# %% [markdown]
# ## 2. The model
#
# - **Arrivals.** Batches arrive in a Poisson stream of rate $\lambda$. A batch holds $k \ge 1$ customers with probability $x_k$. Its mean size is $\bar x$, and its generating function is $X(z) = \sum_k x_k z^k$.
# - **Service.** One server takes the customers in order, and the room is unlimited. If $n$ are present when a service *starts*, the one to be served included, its length has the cdf $S_n$, the mean $\bar s_n$ and the transform $\tilde S_n(s) = \int_0^\infty e^{-st}\, dS_n(t)$.
# - **The threshold.** Only the first $N$ laws are special. For every $n > N$ the law is the same, and we write it without an index: $S$, $\bar s$ and $\tilde S$.

# %% tags=["hide-input"]
caption = "A queue with $N = 2$. Each bar is a service, marked with its law. Dots are the numbers left behind by departures, on which the whole method rests."
with page.figure("model", caption, height=2.9) as axes:
    instants = [0, 0.6, 1.7, 3, 3.6, 4.2, 5.5, 7.6, 8.6, 9.8]
    present = [0, 1, 5, 4, 3, 2, 1, 0, 2, 2]
    curve(axes, instants, present, drawstyle="steps-post")
    marks(axes, instants[3:8], present[3:8], marker="o", color="black", fillstyle="full")
    guide(axes, [0, 9.8], [2.5, 2.5])
    bar = {"linestyle": "-", "linewidth": 5, "solid_capstyle": "butt"}
    services = [(0.6, 3, "_1"), (3, 3.6, ""), (3.6, 4.2, ""), (4.2, 5.5, "_2"), (5.5, 7.6, "_1")]
    for begin, end, index in [*services, (8.6, 9.8, "_2")]:
        curve(axes, [begin + 0.04, end - 0.04], [-0.6] * 2, 1, **bar)
        axes.text((begin + end) / 2, -1.45, f"$S{index}$", ha="center")
    axes.text(9.8, 2.7, "above $N$, the common law $S$ serves", ha="right")
    axes.set(xlabel="time", ylabel="number present", xticks=[], yticks=range(6), ylim=(-1.8, 5.5))

# %% [markdown]
# On average $\alpha_n = \lambda \bar x \bar s_n$ customers arrive within a service $S_n$, and $\beta = \lambda \bar x \bar s$ within a common one. A long queue sees only the common law, so **the queue is stable if $\beta < 1$**, however slow the first $N$ laws are. We call $\beta$ the load.
#
# | We want | Meaning |
# | --- | --- |
# | $p_k$ | the long-run chance that a departure leaves $k$ behind |
# | $\pi_j$, $L$ | the long-run chance that $j$ are present at a random time, and the mean number |
# | $\pi_{ij}(t)$, $L(t \mid i)$ | the same at time $t$, if a departure has left $i$ at time 0 |
# | $U(t)$ | the *virtual wait*: the time from $t$ until all who are present at $t$ have left |
#
# ## 3. Your parameters, and the answers for them
#
# The defaults are the paper's example, as far as we can read it; part 7 says what we had to assume. Change them, and parts 3 and 6 follow, as do the last two questions of part 8. Everything else runs on fixed examples.
#
# | Parameter | Symbol | Meaning |
# | --- | --- | --- |
# | `arrival_rate` | $\lambda$ | batches per unit of time |
# | `batch` | $x_k$ | the law of a batch; the default is $x_k = 0.4 \times 0.6^{k-1}$ |
# | `services` | $S_1, \dots, S_N, S$ | the service laws; a hyper-exponential one is exponential, with a rate drawn by the weights |
# | `starts` | $i$ | the numbers present at time 0 in Figures 1 to 3 |
# | `level` | $j$ | the number whose probability Figure 2 follows |
# | `horizon` | | the last time in the figures; `None` means $28\, \bar s$ |
# | `stehfest_terms` | $M$ | the number of terms in the inversion (6.3) |
# | `customers`, `seed` | | the length of a simulation, and the seed of its random numbers |
# | `output_dir` | | a folder for the figures and tables, if you want them as files |

# %% tags=["parameters"]
arrival_rate = 0.4
batch = {"law": "geometric", "mean": 2.5}
services = [
    {"law": "erlang", "k": 3, "rate": 2},
    {
        "law": "hyper_exponential",
        "weights": [0.05, 0.15, 0.2, 0.25, 0.35],
        "rates": [0.25, 0.75, 1, 1.25, 1.75],
    },
    {
        "law": "hyper_exponential",
        "weights": [0.05, 0.15, 0.2, 0.25, 0.35],
        "rates": [0.25, 0.75, 1, 1.25, 1.75],
    },
    {"law": "exponential", "rate": "4/3"},
    {"law": "exponential", "rate": "4/3"},
    {"law": "exponential", "rate": "4/3"},
    {"law": "exponential", "rate": 2},
]
starts = [0, 3, 5, 7, 10]
level = 6
horizon = None
stehfest_terms = 12
customers = 1000000
seed = 1
output_dir = None

# %% [markdown]
# The library `qlib` solves this model by a method of its own, and gives the answers at once.

# %%
given = page.read(globals())
yours = as_queue(given)  # a qlib.DependentServiceQueue
answers = {
    "Load": yours.load,
    "Mean number present": yours.queue_length().mean(),
    "Mean wait before service": yours.waiting_time().mean(),
    "Mean time in the system": yours.sojourn_time().mean(),
    "Share of time idle": yours.queue_length().pmf(0),
    "Share of customers lost": yours.loss_probability(),
}
page.table("answers", "The answers for your parameters.", ["Quantity", "Value"], answers.items())

# %% [markdown]
# The idle share need not be $1 - \beta$, as it is with a single law. Nobody is lost, since the room is unlimited.
#
# ## 4. The idea, with one threshold
#
# Take $N = 1$ and $\lambda = 1$, and batches of one or two with equal chances. A customer who starts alone is served at leisure, for an exponential time of rate 1. All others are served at rate 3. So $\bar x = 1.5$, $\alpha_1 = 1.5$ and $\beta = 0.5$.
#
# ### The chain at departures
#
# Between departures, the future depends on how long the present service has lasted. Just after a departure it does not: no service is under way, and the arrivals have no memory. So the numbers left behind form a Markov chain.
#
# If $i \ge 1$ are left, a service starts at once, and the next departure leaves $i - 1$ plus the arrivals in between. If nobody is left, a batch must come first, and then we go on as if *it* had been left. The entries come from races between exponential clocks. For instance, a slow service sees no arrival with chance $1/2$, and a quick one with chance $3/4$. To go from 0 to 0 takes a batch of one and then no arrival, which has the chance $1/4$.


# %% tags=["hide-input"]
def races(rate):
    """The chance of 0, 1, ... arrivals in an exponential service: a batch wins, or it ends."""
    chances = [0, 0, rate / (rate + 1)]
    for _ in range(5):
        chances.append((chances[-1] + chances[-2]) / 2 / (rate + 1))
    return chances[2:]


Q = np.array([[0.0] * max(i - 1, 0) + races(1 if i == 1 else 3)[: 7 - max(i, 1)] for i in range(5)])
Q[0] = (Q[1] + Q[2]) / 2
labels = [f"from {i}" for i in range(5)]
page.matrix("The corner of the matrix $Q$.", Q, labels, [f"to {j}" for j in range(6)])

# %% [markdown]
# Two things stand out. Each row after row 2 is the one above it, shifted to the right. And no row has more than one entry left of the diagonal: **the chain falls by one step at most.**
#
# So if the chain jumps above 1, it must come back through 1. Close your eyes whenever it is above 1, and you see a chain on just two states, in which every jump past 1 lands on 1:
#
# $$Q^* = \begin{pmatrix} 1/4 & 3/4 \cr 1/2 & 1/2 \end{pmatrix}, \qquad \text{with the stationary law } q = (2/5,\ 3/5).$$
#
# Closing your eyes does not change how often 0 is visited *compared with* 1. So $p_0 = \frac25 \gamma$ and $p_1 = \frac35 \gamma$, for some factor $\gamma$.
#
# To find it, count customers. In the long run, one arrives for each that leaves. Per departure, $p_0 \bar x$ arrive to an empty system. A common service brings $\beta$. A slow one brings $\alpha_1 - \beta$ more, and the share of slow services is $p_0 x_1 + p_1$. So
#
# $$1 = p_0 \bar x + \beta + (p_0 x_1 + p_1)(\alpha_1 - \beta) = 0.5 + 1.4\, \gamma.$$
#
# That gives $\gamma = 5/14$, so $p_0 = 1/7$ and $p_1 = 3/14$. An infinite chain has been solved with a $2 \times 2$ matrix.
#
# ### Keeping an eye on the clock
#
# Now start empty, and ask for the chance $\pi_{00}(t)$ to be empty at time $t$. The paper finds its Laplace transform $\tilde\pi_{00}(s) = \int_0^\infty e^{-st} \pi_{00}(t)\, dt$, and there is a good way to think of that. Set an *alarm*, to ring after an exponential time of rate $s$. Then $s\, \tilde\pi_{00}(s)$ is the chance that the alarm finds the system empty. And the transform of any random time is the chance that it is over before the alarm rings. As the alarm has no memory, the chances for successive stretches multiply. We take $s = 1$.
#
# **How does the queue come down?** Let $G$ be the chance that a queue of $n > N$ gets down to $n - 1$ before the alarm. The first service must beat the alarm, and each customer who arrives within it adds one more such descent. A batch is thus "cleared in time" with chance $X(G)$, so a batch that is not cleared in time spoils the descent just as the alarm does. Such batches come at the rate $\lambda - \lambda X(G)$. Hence
#
# $$G = \tilde S\big(s + \lambda - \lambda X(G)\big).$$
#
# The last descent, from 1 to 0, has its own chance $G_0$. Its first service is slow, and beats the alarm with no arrival with chance $\tilde S_1(s + \lambda) = 1/3$. If $j \ge 1$ arrive, then $j - 1$ common descents bring us back to 1, and we start again. So the case of $j$ arrivals counts with the factor $G^{j-1} G_0$. With the factor $G^j$, all cases would add up to $\tilde S_1(s + \lambda - \lambda X(G))$, by the argument above. Take away the case $j = 0$, and change the factor:
#
# $$G_0 = \frac13 + \frac{\tilde S_1\big(s + \lambda - \lambda X(G)\big) - \frac13}{G}\, G_0.$$

# %%
G = optimize.brentq(lambda G: G - 3 / (3 + 2 - (G + G**2) / 2), 0, 1)
slow = 1 / (1 + 2 - (G + G**2) / 2)
G_0 = (1 / 3) / (1 - (slow - 1 / 3) / G)
page.say(f"$G = {G:.4f}$ and $G_0 = {G_0:.4f}$.")

# %% [markdown]
# **How often is the system emptied?** From one emptying to the next, a batch must beat the alarm, which has the chance $\lambda / (\lambda + s) = 1/2$. Then one or two descents must follow. So the return happens in time with chance $K_0 = \frac12 (x_1 G_0 + x_2\, G\, G_0)$. Each return starts everything afresh. Counting the one at time 0, the mean number of emptyings before the alarm is therefore $m_{00} = 1 + K_0 + K_0^2 + \dots = 1 / (1 - K_0)$.
#
# **What does the alarm find?** It finds the system empty if some emptying is followed by the alarm before any batch. Each emptying has the chance $s / (\lambda + s)$ of that, and at most one succeeds. So $s\, \tilde\pi_{00} = m_{00}\, s / (\lambda + s)$.

# %%
K_0 = (G_0 + G * G_0) / 4
m_00 = 1 / (1 - K_0)
page.say(
    f"$K_0 = {K_0:.4f}$ and $m_{{00}} = {m_00:.4f}$. The alarm finds nobody with chance {m_00 / 2:.4f}."
)

# %% [markdown]
# That is the Markov renewal argument: **count the departures that leave each number, and ask what happens after the last one.**
#
# ## 5. The method
#
# We keep that example as `small`, to try each function on.

# %%
small = qlib.DependentServiceQueue(
    arrival_rate=1, batch={1: 0.5, 2: 0.5}, services=[qlib.Exponential(1), qlib.Exponential(3)]
)

# %% [markdown]
# ### Step 1: the matrix, with and without the alarm
#
# Let $c_j(t)$ be the chance that $j$ customers arrive within a time $t$. The chance that a service $S_n$ beats the alarm, with $j$ arrivals inside it, is
#
# $$\tilde A_{n,j}(s) = \int_0^\infty e^{-st} c_j(t)\, dS_n(t), \qquad \sum_j \tilde A_{n,j}(s)\, z^j = \tilde S_n\big(s + \lambda - \lambda X(z)\big). \tag{2.1}$$
#
# The second formula is the argument of part 4, with $z$ for $G$. At $s = 0$ there is no alarm, and we write $A$, and below $Q$, without the tilde.
#
# To compute these, count batches first. Exactly $k$ batches fall within the service, and no alarm, with chance $\int_0^\infty e^{-(\lambda + s) t} (\lambda t)^k / k!\, dS_n(t)$. For an exponential law of rate $\mu$ that is $\mu \lambda^k / (\lambda + \mu + s)^{k+1}$, and every law of `qlib` supplies it as `poisson_weights`. And the number of customers in $k$ batches has the $k$-fold convolution of $x$ as its law. We keep 500 terms of every sequence.


# %% tags=["method"]
def S(queue, n):
    """The law of a service that starts with n present."""
    return queue.services[min(n, len(queue.services)) - 1]


def convolution_powers(step, count):
    """[r, j]: the chance that r independent steps add up to j, for r < count."""
    table = np.zeros((count, len(step)))
    table[0, 0] = 1
    for r in range(1, count):
        table[r] = np.convolve(table[r - 1], step)[: len(step)]
    return table


@cache
def totals(batch, terms=500):
    """[r, j]: the chance that r batches hold j customers."""
    return convolution_powers(batch.pmf(range(terms)), terms)


@cache
def A(queue, n, s=0.0):
    """(2.1): the chances of j = 0, 1, ... arrivals within a service S_n that beats the alarm."""
    table = totals(queue.batch)
    return S(queue, n).poisson_weights(queue.arrival_rate, len(table), s) @ table


# %% [markdown]
# One step of the chain leads from $i \ge 1$ to $i - 1 + j$. From 0, a batch must beat the alarm, and then the step goes on from its size. With the alarm, the matrix is therefore
#
# $$\tilde Q_{i,l}(s) = \tilde A_{i,\,l-i+1}(s) \quad (i \ge 1), \qquad \tilde Q_{0,l}(s) = \frac{\lambda}{\lambda + s} \sum_{k \ge 1} x_k\, \tilde Q_{k,l}(s),$$
#
# where a negative second index of $\tilde A$ gives 0. (The paper writes $\tilde A_{0,l}$ for row 0, and $\tilde B_j$ for the $\tilde A_{n,j}$ of the common law.)


# %% tags=["method"]
@cache
def row(queue, i, s=0.0):
    """Row i of the matrix Q."""
    N, lam, x = len(queue.services) - 1, queue.arrival_rate, totals(queue.batch)[1]
    if i > 0:
        return np.concatenate([np.zeros(i - 1), A(queue, min(i, N + 1), s)])[: len(x)]
    special = sum(x[k] * row(queue, k, s) for k in range(1, N + 1))
    common = np.convolve(x[N + 1 :], row(queue, N + 1, s))[: len(x)]  # shifted copies of one row
    return lam / (lam + s) * (special + common)


# %%
Q = [row(small, i)[:6] for i in range(3)]
page.matrix("The first rows of $Q$, as in part 4.", Q, labels[:3], [f"to {j}" for j in range(6)])

# %% [markdown]
# ### Step 2: the long run at departures
#
# As in part 4, let $Q^*$ be the corner of $Q$ on the states $0, \dots, N$, with every jump past $N$ added to the last column. Let $q$ be its stationary law. The same count of customers gives the factor:
#
# $$p_k = \gamma\, q_k \quad (k \le N), \qquad \gamma = \frac{1 - \beta}{q_0 \bar x + \sum_{n=1}^N (q_0 x_n + q_n)(\alpha_n - \beta)}. \tag{3.4, 3.5}$$
#
# The paper calls the factor $c$. One combination will keep turning up, so we name it: $u_n = p_0 x_n + p_n$ is the share of the services that start with $n$ present.


# %% tags=["method"]
def alpha(queue, n):
    """The mean number of arrivals within a service S_n. For n > N this is beta."""
    return queue.arrival_rate * queue.batch.mean() * S(queue, n).mean()


@cache
def first_probabilities(queue):
    """(3.4) and (3.5): p_0, ..., p_N."""
    N, x, beta = len(queue.services) - 1, queue.batch.pmf, alpha(queue, len(queue.services))
    Q_star = np.array([row(queue, i)[: N + 1] for i in range(N + 1)])
    Q_star[:, N] = 1 - Q_star[:, :N].sum(axis=1)
    equations = np.vstack([(Q_star.T - np.eye(N + 1))[:N], np.ones(N + 1)])  # balance, and total
    q = np.linalg.solve(equations, [*np.zeros(N), 1])
    extra = sum((q[0] * x(n) + q[n]) * (alpha(queue, n) - beta) for n in range(1, N + 1))
    return q * (1 - beta) / (q[0] * queue.batch.mean() + extra)


# %%
page.matrix(
    "These are $1/7$ and $3/14$.", [first_probabilities(small)], ["$p_k$"], ["$k = 0$", "$k = 1$"]
)

# %% [markdown]
# Those few numbers fix the whole generating function $P(z) = \sum_k p_k z^k$. Write $\tilde S_n[z]$ for $\tilde S_n(\lambda - \lambda X(z))$, the generating function of the arrivals within a service. A service that starts with $n$ leaves $n - 1$ plus its arrivals, so $z P(z) = \sum_n u_n z^n \tilde S_n[z]$. Also $\sum_n u_n z^n = P(z) - p_0 + p_0 X(z)$. Pretend that every law is the common one, and correct the first $N$ terms:
#
# $$\begin{gathered} P(z) = \frac{Y(z)}{z - \tilde S[z]}, \qquad \text{where} \cr Y(z) = p_0 \big(X(z) - 1\big)\, \tilde S[z] + \sum_{n=1}^N u_n z^n \big(\tilde S_n[z] - \tilde S[z]\big). \end{gathered} \tag{3.3}$$


# %% tags=["method"]
def P(queue, z):
    """(3.3)"""
    N = len(queue.services) - 1
    p = first_probabilities(queue)
    x = queue.batch.pmf
    X = queue.batch.pgf(z)

    def arrivals(n):
        return S(queue, n).lst(queue.arrival_rate * (1 - X))

    common = arrivals(N + 1)
    special = sum((p[0] * x(n) + p[n]) * z**n * (arrivals(n) - common) for n in range(1, N + 1))
    return (p[0] * (X - 1) * common + special) / (z - common)


# %% [markdown]
# The moments come from differentiating $P(z)\, (z - \tilde S[z]) = Y(z)$ at $z = 1$. Let $\alpha_{n,2}$ and $\alpha_{n,3}$ be the second and third derivatives of $\tilde S_n[z]$ there, and $\beta_2$ and $\beta_3$ those of $\tilde S[z]$. Then
#
# $$P'(1) = \frac{\beta_2 + Y''(1)}{2 (1 - \beta)}, \qquad P''(1) = \frac{3 P'(1)\, \beta_2 + \beta_3 + Y'''(1)}{3 (1 - \beta)}. \tag{3.7, 3.8}$$
#
# The rest is the chain rule and the product rule. With $X''$ and $X'''$ taken at 1, and $\nu_k$ for $\lambda^k$ times the $k$-th moment of $S_n$ (or of $S$, which gives $\beta_2$ and $\beta_3$),
#
# $$\begin{gathered} \alpha_{n,2} = \nu_2 \bar x^2 + \nu_1 X'', \qquad \alpha_{n,3} = \nu_3 \bar x^3 + 3 \nu_2 \bar x X'' + \nu_1 X''', \cr Y''(1) = p_0 (2 \bar x \beta + X'') + \sum_{n=1}^N u_n \big[2n (\alpha_n - \beta) + \alpha_{n,2} - \beta_2\big], \cr Y'''(1) = p_0 (X''' + 3 X'' \beta + 3 \bar x \beta_2) \cr {} + \sum_{n=1}^N u_n \big[3n(n - 1)(\alpha_n - \beta) + 3n (\alpha_{n,2} - \beta_2) + \alpha_{n,3} - \beta_3\big]. \end{gathered}$$


# %% tags=["method"]
def batch_derivatives(queue):
    """X', X'' and X''' at 1."""
    m1, m2, m3 = (queue.batch.moment(k) for k in (1, 2, 3))
    return m1, m2 - m1, m3 - 3 * m2 + 2 * m1


def arrival_derivatives(queue, n):
    """alpha_n, alpha_{n,2} and alpha_{n,3}."""
    X1, X2, X3 = batch_derivatives(queue)
    nu1, nu2, nu3 = (queue.arrival_rate**k * S(queue, n).moment(k) for k in (1, 2, 3))
    if not np.isfinite([nu3, X3]).all():
        raise qlib.OutOfReach("the moments (3.7) and (3.8) need laws with three finite moments")
    return np.array([nu1 * X1, nu2 * X1**2 + nu1 * X2, nu3 * X1**3 + 3 * nu2 * X1 * X2 + nu1 * X3])


def factorial_moments(queue):
    """(3.7) and (3.8): P'(1) and P''(1)."""
    N, p = len(queue.services) - 1, first_probabilities(queue)
    X1, X2, X3 = batch_derivatives(queue)
    beta, beta_2, beta_3 = common = arrival_derivatives(queue, N + 1)
    Y2, Y3 = p[0] * (2 * X1 * beta + X2), p[0] * (X3 + 3 * X2 * beta + 3 * X1 * beta_2)
    for n in range(1, N + 1):
        u = p[0] * queue.batch.pmf(n) + p[n]
        d1, d2, d3 = arrival_derivatives(queue, n) - common
        Y2 += u * (2 * n * d1 + d2)
        Y3 += u * (3 * n * (n - 1) * d1 + 3 * n * d2 + d3)
    P1 = (beta_2 + Y2) / (2 * (1 - beta))
    return P1, (3 * P1 * beta_2 + beta_3 + Y3) / (3 * (1 - beta))


# %%
values = [P(small, 0.5), *factorial_moments(small)]
page.table(None, "The small example.", ["$P(1/2)$", "$P'(1)$", "$P''(1)$"], [values], ".5f")

# %% [markdown]
# For the probabilities beyond $p_N$, the obvious way is to solve the balance equation of state $k$ for the one new unknown:
#
# $$p_{k+1} = \frac{p_k - \sum_{i=0}^k p_i\, Q_{i,k}}{Q_{k+1,k}}. \tag{6.1}$$
#
# The paper notes that this is usually unstable, and prefers a form due to Ramaswami. The chain must cross the gap between $k - 1$ and $k$ as often downwards as upwards, and it can go down only from $k$:
#
# $$p_k = \frac{\sum_{i=0}^{k-1} p_i \sum_{l \ge k} Q_{i,l}}{Q_{k,k-1}}. \tag{6.2}$$
#
# The trouble with (6.1) is that it subtracts nearly equal numbers. So to gain anything, we must add up the tails of the rows, and not take them from 1. (The paper writes the denominator as 1 less such a tail, which is the same number.)


# %% tags=["method"]
def first_rows(queue, count):
    """The rows 0, ..., count - 1 of Q."""
    Q = np.array([row(queue, i) for i in range(count)])
    if 1 - Q.sum(axis=1).min() > 1e-12:
        raise qlib.OutOfReach("so many can arrive within one service that 500 terms are too few")
    return Q


def by_6_1(Q, first):
    p = list(first)
    for k in range(len(first) - 1, len(Q) - 1):
        p.append((p[k] - p @ Q[: k + 1, k]) / Q[k + 1, k])
    return np.array(p)


def by_6_2(Q, first):
    p = list(first)
    for k in range(len(first), len(Q)):
        p.append(p @ Q[:k, k:].sum(axis=1) / Q[k, k - 1])
    return np.array(p)


def at_departures(queue, count):
    """p_0, ..., p_{count - 1}."""
    return by_6_2(first_rows(queue, count), first_probabilities(queue))[:count]


# %% tags=["hide-input"]
inputs = rounded(first_rows(small, 100), 8), rounded(first_probabilities(small), 8)
caption = "Both recursions on the small example, fed with inputs of eight digits. The error of (6.1) never shrinks, so it swamps the small probabilities. (6.2) only adds, and keeps its digits. With sixteen digits the same happens, eight decades lower."
with page.figure("recursions", caption) as axes:
    k = np.arange(100)
    curve(axes, k, small.queue_length("departure").pmf(k), 0, "qlib")
    curve(axes, k, coarse(by_6_1(*inputs), 1e-30), 1, "(6.1), absolute value")
    marks(axes, k[::6], by_6_2(*inputs)[::6], 2, "(6.2)")
    axes.set(xlabel="$k$", ylabel="$p_k$", yscale="log")

# %% [markdown]
# ### Step 3: coming down
#
# Let $\tilde G_i(s)$ be the chance to get from $i + 1$ down to $i$ before the alarm. From $i = N$ on, only the common law is involved, and it is the root of part 4:
#
# $$\tilde G = \tilde S\big(s + \lambda - \lambda X(\tilde G)\big), \qquad 0 < \tilde G \le 1. \tag{4.2}$$
#
# If there are two such roots, as for an overloaded queue without an alarm, it is the smaller. For M/M/1 this is a quadratic equation, whose root is the transform of the busy period. In general we find it by Newton's method, starting from 0, on the series $\sum_j \tilde A_{N+1,j} \tilde G^j - \tilde G$. Below $N$, look at the first service. If $j$ arrive, it leaves $i + j$, and $j$ descents remain:
#
# $$\tilde G_i = \sum_{j \ge 0} \tilde A_{i+1,j}\, \tilde G_i\, \tilde G_{i+1} \cdots \tilde G_{i+j-1}. \tag{4.3}$$
#
# Every term but the first holds $\tilde G_i$ once, so we can solve for it, for $i = N - 1$ down to 0:
#
# $$\tilde G_i = \tilde A_{i+1,0} \Big/ \Big(1 - \sum_{j \ge 1} \tilde A_{i+1,j}\, \tilde G_{i+1} \cdots \tilde G_{i+j-1}\Big).$$


# %% tags=["method"]
def descents(G, low):
    """The chances to get down to `low` in time, from low, low + 1, ..."""
    return np.cumprod([1, *G[low:-1]])


@cache
def passages(queue, s, newton_steps=40):
    """(4.2) and (4.3): G_0, G_1, ..."""
    N = len(queue.services) - 1
    common, root = A(queue, N + 1, s), 0.0
    j = np.arange(len(common))
    for _ in range(newton_steps):
        powers = root**j
        root -= (common @ powers - root) / ((j * common)[1:] @ powers[:-1] - 1)
    cut_off = max(S(queue, n).lst(s) - A(queue, n, s)[:250].sum() for n in range(1, N + 2))
    if max(cut_off, queue.batch.sf(250)) * root**100 > 1e-13:
        raise qlib.OutOfReach("so many can arrive within one service that 500 terms are too few")

    G = np.full(len(common), root)
    for i in reversed(range(N)):
        onward, first = descents(G, i + 1), A(queue, i + 1, s)
        G[i] = first[0] / (1 - first[1 : len(onward) + 1] @ onward)
    return G


# %%
page.matrix(
    "The descents at $s = 1$, as in part 4.", [passages(small, 1)[:2]], [""], ["$G_0$", "$G$"]
)

# %% [markdown]
# The *mean* times of the descents, $g_i$, follow by the same reasoning. Above $N$, each service lasts $\bar s$ and brings $\beta$ more descents, so $g = \bar s / (1 - \beta)$.
#
# Below, the first service of the descent from $i + 1$ leaves $i + j$. The descent to a level $k$ is then still to be made if $j > k - i$. That includes $k = i$, so $g_i$ is on both sides, and solving for it gives the division:
#
# $$\begin{gathered} g_i = \frac{1}{A_{i+1,0}} \Big[\bar s_{i+1} + \sum_{k=i+1}^{N-1} g_k \Big(1 - \sum_{j=0}^{k-i} A_{i+1,j}\Big) \cr {} + g \Big(\alpha_{i+1} - (N - i) + \sum_{j=0}^{N-i-1} (N - i - j)\, A_{i+1,j}\Big)\Big]. \end{gathered} \tag{4.6}$$
#
# The last bracket is the mean number of levels by which the queue ends up above $N$. The mean time $\kappa_0$ from one emptying to the next is built likewise, from an idle time, a first service and the descents:
#
# $$\begin{gathered} \kappa_0 = \frac1\lambda + \bar s + \sum_{n=1}^N x_n (\bar s_n - \bar s) + \sum_{k=0}^{N-1} g_k \Big(1 - \sum_{j=0}^k Q_{0,j}\Big) \cr {} + g \Big(\alpha_0 - N + \sum_{j=0}^{N-1} (N - j)\, Q_{0,j}\Big). \end{gathered} \tag{4.10}$$
#
# Here $\alpha_0$, unlike the other $\alpha_n$, is no count of arrivals: $\alpha_0 = \bar x - 1 + \beta + \sum_{n=1}^N x_n (\alpha_n - \beta)$ is the mean number that the first departure leaves.


# %% tags=["method"]
def mean_descents(queue):
    """(4.6): g_0, ..., g_{N-1}, and g as the last."""
    N = len(queue.services) - 1
    g = np.full(N + 1, S(queue, N + 1).mean() / (1 - alpha(queue, N + 1)))
    for i in reversed(range(N)):
        first = A(queue, i + 1)
        special = sum(g[k] * (1 - first[: k - i + 1].sum()) for k in range(i + 1, N))
        above = alpha(queue, i + 1) - (N - i) + sum((N - i - j) * first[j] for j in range(N - i))
        g[i] = (S(queue, i + 1).mean() + special + g[N] * above) / first[0]
    return g


def mean_recurrence(queue):
    """(4.10): kappa_0."""
    N, x, g, first = len(queue.services) - 1, queue.batch.pmf, mean_descents(queue), row(queue, 0)
    s_bar, beta = S(queue, N + 1).mean(), alpha(queue, N + 1)
    service = s_bar + sum(x(n) * (S(queue, n).mean() - s_bar) for n in range(1, N + 1))
    alpha_0 = (
        queue.batch.mean()
        - 1
        + beta
        + sum(x(n) * (alpha(queue, n) - beta) for n in range(1, N + 1))
    )
    special = sum(g[k] * (1 - first[: k + 1].sum()) for k in range(N))
    above = alpha_0 - N + sum((N - j) * first[j] for j in range(N))
    return 1 / queue.arrival_rate + service + special + g[N] * above


# %%
values = [*mean_descents(small), mean_recurrence(small)]
page.table(
    None, "The mean times in the small example.", ["$g_0$", "$g$", r"$\kappa_0$"], [values], ".4f"
)

# %% [markdown]
# The last descent takes five times as long as any other. And $\kappa_0 = 14/3$ is what it must be: one departure in seven empties the system, and departures come at the rate 1.5. All these means are finite when $\beta < 1$, which is the paper's criterion of stability. For $\beta > 1$, the root (4.2) stays below 1 even without an alarm: the queue may never come down.
#
# ### Step 4: going up, and counting visits
#
# A *visit* to $j$ is a departure that leaves $j$. Let $\tilde H_{ij}$ be the chance to get from $i$ to a visit to $j$ before the alarm. For $i \ge j$ that is a chain of descents, $\tilde G_j \cdots \tilde G_{i-1}$, and we take $\tilde H_{jj} = 1$. For $i < j$, look at the first step:
#
# $$\tilde H_{ij} = \sum_{l < j} \tilde Q_{i,l}\, \tilde H_{lj} + \sum_{l \ge j} \tilde Q_{i,l}\, \tilde G_j \cdots \tilde G_{l-1}. \tag{4.7}$$
#
# A jump may overshoot $j$, but then the queue has to come back through it. (The end of that product is mended; see part 7.) So these are just $j$ linear equations, which the paper writes in matrix form as (4.8). One more step gives the chance to *return* to $j$ in time, and from that the mean number of visits before the alarm, a visit at time 0 included:
#
# $$\tilde K_j = \sum_l \tilde Q_{j,l}\, \tilde H_{lj}, \qquad m_{ij} = \frac{\tilde H_{ij}}{1 - \tilde K_j}. \tag{4.9, 5.6}$$


# %% tags=["method"]
def hitting(queue, j, s):
    """(4.7): H_ij for every start i."""
    from_above = descents(passages(queue, s), j)
    Q = np.array([row(queue, i, s) for i in range(j + 1)])[:j]
    from_below = np.linalg.solve(np.eye(j) - Q[:, :j], Q[:, j:] @ from_above)
    return np.concatenate([from_below, from_above])


@cache
def visits(queue, j, s):
    """(4.9) and (5.6): m_ij for every start i."""
    H = hitting(queue, j, s)
    return H / (1 - row(queue, j, s) @ H)


# %%
each_i, each_j = [f"$i = {i}$" for i in range(3)], [f"$j = {j}$" for j in range(4)]
m = np.transpose([visits(small, j, 1)[:3] for j in range(4)])
page.matrix("The visits $m_{ij}$ at $s = 1$. The first is that of part 4.", m, each_i, each_j)

# %% [markdown]
# ### Step 5: what the alarm finds
#
# It finds $j \ge 1$ if a service has started with some $n \le j$, is still going on, and has seen $j - n$ arrivals. A service starts with $n$ after a visit to $n$, or after a visit to 0 and a batch of $n$. So the mean number of such starts before the alarm is
#
# $$b_{in} = \frac{\lambda x_n}{\lambda + s}\, m_{i0} + m_{in}.$$
#
# Let $d_{n,j} = \int_0^\infty e^{-st} c_j(t)\, (1 - S_n(t))\, dt$. That is the mean time for which such a service goes on with $j$ arrivals and the alarm silent. Then
#
# $$\tilde\pi_{i0}(s) = \frac{m_{i0}}{\lambda + s}, \qquad \tilde\pi_{ij}(s) = \sum_{n=1}^j b_{in}\, d_{n,j-n}. \tag{5.2}$$
#
# The letters $b$ and $d$ are our short names for the paper's two factors. No new integral is needed for $d$. The stage "$j$ arrivals so far" is left by a batch, by the alarm or by the end of the service, exactly as often as it is entered:
#
# $$(\lambda + s)\, d_{n,j} + \tilde A_{n,j} = \begin{cases} 1, & j = 0, \cr \lambda \sum_{k=1}^j x_k\, d_{n,j-k}, & j \ge 1. \end{cases}$$


# %% tags=["method"]
def starts_with(queue, n, s):
    """b_in for every start i."""
    lam = queue.arrival_rate
    return lam * queue.batch.pmf(n) / (lam + s) * visits(queue, 0, s) + visits(queue, n, s)


def during(queue, n, j, s):
    """d_{n,j}"""
    lam, x, ending, d = queue.arrival_rate, totals(queue.batch)[1], A(queue, n, s), []
    for so_far in range(j + 1):
        entering = lam * x[so_far:0:-1] @ d if so_far else 1
        d.append((entering - ending[so_far]) / (lam + s))
    return d[j]


def pi_transform(queue, j, s):
    """(5.2) for every start i."""
    if j == 0:
        return visits(queue, 0, s) / (queue.arrival_rate + s)
    return sum(starts_with(queue, n, s) * during(queue, n, j - n, s) for n in range(1, j + 1))


# %%
found = np.transpose([pi_transform(small, j, 1)[:3] for j in range(4)])
page.matrix("The chance that the alarm finds $j$, at $s = 1$.", found, each_i, each_j)

# %% [markdown]
# The mean would need all $j$, but a generating function gets round that. A visit is the start, or else it follows a service. This is the reasoning that led to (3.3), now with the alarm. With $\delta = s + \lambda - \lambda X(z)$, it gives for $m_i(z) = \sum_j m_{ij} z^j$
#
# $$m_i(z) = \frac{z^{i+1} - \dfrac{\delta\, \tilde S(\delta)}{\lambda + s}\, m_{i0} + \sum_{n=1}^N b_{in}\, z^n \big(\tilde S_n(\delta) - \tilde S(\delta)\big)}{z - \tilde S(\delta)}. \tag{5.5}$$
#
# Only the visits to $0, \dots, N$ are needed. Now follow $z^{\text{number present}}$ until the alarm. Without departures, its transform would be $z^i / \delta$. A departure that leaves $j$ replaces $z^{j+1}$ by $z^j$, and the departures are all the visits except that at time 0. So $\tilde\Pi_i = \sum_j \tilde\pi_{ij} z^j$ is $\big[z^i + (1 - z)(m_i(z) - z^i)\big] / \delta$, or
#
# $$\tilde\Pi_i(z, s) = \frac{z^{i+1} + (1 - z)\, m_i(z)}{\delta}. \tag{5.7}$$
#
# Likewise the mean number at the alarm is the start, plus $\lambda \bar x / s$ arrivals, minus $m_i(1) - 1$ departures. Its transform is that over $s$:
#
# $$\tilde L(s \mid i) = \frac{\lambda \bar x + \big(i + 1 - m_i(1)\big)\, s}{s^2}. \tag{5.8}$$


# %% tags=["method"]
def visits_generating(queue, i, z, s):
    """(5.5)"""
    N, lam = len(queue.services) - 1, queue.arrival_rate
    delta = s + lam - lam * queue.batch.pgf(z)
    common = S(queue, N + 1).lst(delta)
    special = sum(
        starts_with(queue, n, s)[i] * z**n * (S(queue, n).lst(delta) - common)
        for n in range(1, N + 1)
    )
    from_empty = delta * common / (lam + s) * visits(queue, 0, s)[i]
    return (z ** (i + 1) - from_empty + special) / (z - common)


def Pi_transform(queue, i, z, s):
    """(5.7)"""
    delta = s + queue.arrival_rate * (1 - queue.batch.pgf(z))
    return (z ** (i + 1) + (1 - z) * visits_generating(queue, i, z, s)) / delta


def L_transform(queue, i, s):
    """(5.8)"""
    inflow = queue.arrival_rate * queue.batch.mean()
    return (inflow + (i + 1 - visits_generating(queue, i, 1.0, s)) * s) / s**2


# %%
values = [[Pi_transform(small, i, 0.5, 1), L_transform(small, i, 1)] for i in range(3)]
page.matrix("At $s = 1$.", values, each_i, [r"$\tilde\Pi_i(1/2, s)$", r"$\tilde L(s \mid i)$"])

# %% [markdown]
# ### Step 6: the long run in time
#
# Let the alarm become very slow. It then sees the long run, in which departures come at the rate $\lambda \bar x$ of the arrivals. So $s\, m_{ij} \to \lambda \bar x\, p_j$, whatever the start was. That turns (5.2), with $d$ taken at $s = 0$, into
#
# $$\pi_0 = \bar x\, p_0, \qquad \pi_j = \lambda \bar x \sum_{n=1}^j u_n\, d_{n,j-n}. \tag{5.10}$$
#
# And it turns (5.7) into a formula for $\Pi(z) = \sum_j \pi_j z^j$, whose derivative at 1 is the mean:
#
# $$\Pi(z) = \bar x\, \frac{1 - z}{1 - X(z)}\, P(z), \qquad L = P'(1) - \frac{X''}{2 \bar x}. \tag{5.13, 5.14}$$
#
# The first of these was known, and the paper cites Dshalalow's survey for it.
#
# One caution: solving for $d$ subtracts, just as (6.1) does. So a $\pi_j$ is sure to about sixteen *decimals*, not digits, and our function gives up on one below $10^{-10}$.


# %% tags=["method"]
def in_time(queue, j):
    """(5.10): pi_j."""
    p, x, x_bar = at_departures(queue, j + 1), queue.batch.pmf, queue.batch.mean()
    if j == 0:
        return x_bar * p[0]
    total = sum((p[0] * x(n) + p[n]) * during(queue, n, j - n, 0.0) for n in range(1, j + 1))
    pi_j = queue.arrival_rate * x_bar * total
    if pi_j < 1e-10:
        raise qlib.OutOfReach("this probability is so small that rounding may hide it")
    return pi_j


def Pi(queue, z):
    """(5.13)"""
    return queue.batch.mean() * (1 - z) / (1 - queue.batch.pgf(z)) * P(queue, z)


def L(queue):
    """(5.14)"""
    X1, X2, _ = batch_derivatives(queue)
    return factorial_moments(queue)[0] - X2 / (2 * X1)


# %%
rows = [
    [*at_departures(small, 4), factorial_moments(small)[0]],
    [*(in_time(small, j) for j in range(4)), L(small)],
]
page.matrix("The long run of the small example.", rows, ["$p_j$", r"$\pi_j$"], [*each_j, "Mean"])

# %% [markdown]
# A departure leaves more behind than a random visitor sees, by a third of a customer here. That is because a departure sees the same law as an arriving customer, who also has part of its own batch ahead of it.
#
# ### Step 7: back to time
#
# To draw $\pi_{ij}(t)$ we must invert a transform. The paper uses the Gaver–Stehfest formula, which needs it at real points only, that is, for real alarms. A well-chosen mixture of $M$ alarms, with weights of both signs, acts like one alarm that rings almost exactly at $t$. For an even $M$, and any function $f$ with the transform $\tilde f$,
#
# $$\begin{gathered} f(t) \approx \frac{\ln 2}{t} \sum_{n=1}^M v_n\, \tilde f\Big(\frac{n \ln 2}{t}\Big), \qquad \text{where, with } h = M/2, \cr v_n = \frac{(-1)^{n+h}}{h!} \sum_{k=\lfloor (n+1)/2 \rfloor}^{\min(n,\, h)} k^{h+1} \binom hk \binom{2k}{k} \binom{k}{n-k}. \end{gathered} \tag{6.3}$$
#
# The paper does not say which $M$ it used. Part 8 shows why 12 is a good choice.


# %% tags=["method"]
def stehfest(transform, t, M=12):
    """(6.3)"""
    h, total = M // 2, 0
    for n in range(1, M + 1):
        each_k = range((n + 1) // 2, min(n, h) + 1)
        size = sum(k ** (h + 1) * comb(h, k) * comb(2 * k, k) * comb(k, n - k) for k in each_k)
        total += (-1) ** (n + h) * size / factorial(h) * transform(n * np.log(2) / t)
    return np.log(2) / t * total


def three_figures(queue, starts, j, t, M):
    """pi_i0(t), pi_ij(t) and L(t | i), as [figure, start]."""

    def transforms(s):
        means = [L_transform(queue, i, s) for i in starts]
        return np.array(
            [pi_transform(queue, 0, s)[starts], pi_transform(queue, j, s)[starts], means]
        )

    return stehfest(transforms, t, M)


# %%
labels = [r"$\pi_{i0}(t)$", r"$\pi_{i2}(t)$", r"$L(t \mid i)$"]
page.matrix(
    "The small example at $t = 2$.",
    three_figures(small, [0, 1, 2], 2, 2.0, 12),
    labels,
    each_i,
    ".3f",
)

# %% [markdown]
# ### Step 8: the virtual wait
#
# In a queue with one law, the virtual wait is the work that is present. Here it also depends on *later* arrivals, because they lengthen the queue and so change the laws of those ahead. The paper's $U(t)$ is the wait of an imagined arrival at $t$, which, as usual, does not disturb the queue: it does not count towards the thresholds. Part 8 counts a real one. The paper tells three cases apart: at time $t$ the server is in the first service of a busy period, or in a later one, or idle. The $b$ of step 5 adds up the first two.

# %% tags=["hide-input"]
cases = {
    "(i) in the first service of a busy period": {
        0.5: "a departure\nleaves 0",
        2.3: "$n$ arrive,\na service starts",
    },
    "(ii) in a later service": {2.3: "a departure leaves $n$,\na service starts"},
    "(iii) idle": {2.3: "a departure\nleaves 0"},
}
stretches = [
    (4.6, 5.8, "the rest"),
    (5.8, 7, "2nd"),
    (7, 8.2, r"$\cdots$"),
    (8.2, 9.6, "$(n + a)$-th"),
]
caption = "**Figure 4**, redrawn after the paper's. The three cases. By the time $t$, $a$ more have come. The wait is the rest of this service, and $n + a - 1$ whole ones."
with page.figure("figure_4", caption, rows=3, height=3.9) as panels:
    for axes, (title, events), busy in zip(panels, cases.items(), [True, True, False], strict=True):
        guide(axes, [0, 10], [0, 0])
        for place, text in {**events, 4.6: "$t$"}.items():
            marks(axes, [place], [0], marker="|", markersize=12, color="black")
            axes.text(place, -0.3, text, ha="center", va="top", fontsize=8.5)
        for begin, end, text in stretches if busy else []:
            curve(axes, [begin + 0.04, end - 0.04], [0, 0], **bar)
            axes.text((begin + end) / 2, 0.25, text, ha="center", fontsize=8.5)
        axes.text(3.45, 0.25, "$a$ arrive" if busy else "no arrival", ha="center", fontsize=8.5)
        axes.set(xlim=(-0.3, 10), ylim=(-1.4, 0.8))
        axes.set_title(title, loc="left")
        axes.set_axis_off()

# %% [markdown]
# There are now two times, so we use two alarms. One of rate $r$ picks the instant $t$. From then on, one of rate $s$ races against the wait.
#
# **The whole services.** Let $w_{k,l}$ be the chance to serve $k$ customers before the second alarm, if a service is just starting and $l$ later customers stand behind them. With $N$ or more behind, only the common law is left, so we may stop counting at $l = N$. From $w_{0,l} = 1$,
#
# $$w_{k,l} = \sum_{j \ge 0} \tilde A_{k+l,\,j}(s)\; w_{k-1,\,\min(l + j,\, N)}.$$
#
# The paper writes this recursion out as nested sums, within its (7.8).


# %% tags=["method"]
def clearing(queue, s, depth):
    """w[ahead, behind], for up to `depth` ahead."""
    N = len(queue.services) - 1
    w = np.ones((depth + 1, N + 1))
    for k in range(1, depth + 1):
        for l in range(N + 1):
            few = A(queue, min(k + l, N + 1), s)[: N - l]
            many = S(queue, k + l).lst(s) - few.sum()
            w[k, l] = few @ w[k - 1, l:N] + many * w[k - 1, N]
    return w


# %% [markdown]
# **The interrupted service.** It started with $n$, and sees $a$ arrivals before the instant and $l$ after it. If the instant comes a time $y$ after its start, and a time $y'$ before its end, we need
#
# $$J_n(a, l) = \int_0^\infty e^{-ry}\, c_a(y) \int_0^\infty e^{-sy'}\, c_l(y')\, dS_n(y + y')\, dy.$$
#
# The paper leaves such integrals as they are. Here is one way to compute them. Let a single clock tick at the rate $\Lambda = \lambda + \max(r, s)$. Before the instant, a tick is a batch of $j$ with chance $\lambda x_j / \Lambda$, the alarm with chance $r / \Lambda$, and otherwise nothing. After the instant the same holds with $s$.
#
# Let $T_r(k, a)$ be the chance that $k$ ticks bring $a$ customers and no alarm of rate $r$. It is the $k$-fold convolution of one tick, which brings nobody with chance $1 - (\lambda + r) / \Lambda$. Let $\tau_k$ be the chance of $k$ ticks within the service $S_n$, which is `poisson_weights` again, at the rate $\Lambda$ and with no alarm.
#
# Ticks fall evenly, $\Lambda$ to a unit of time. So an integral over all instants of the service is $1 / \Lambda$ times a sum over its ticks, each in turn playing the instant. With $k$ others before it and $k'$ after,
#
# $$J_n(a, l) = \frac1\Lambda \sum_{k,\, k' \ge 0} \tau_{k + k' + 1}\; T_r(k, a)\; T_s(k', l).$$
#
# As before, the last column $l = N$ stands for $N$ or more. In $T_s$ it is $(1 - s / \Lambda)^{k'}$ less the other columns.
#
# We stop at 300 ticks, and give up if the $\tau_k$ do not add up to 1 by then. That happens when an alarm is much faster than a service, as are those of (6.3) for a very early $t$.


# %% tags=["method"]
@cache
def interrupted(queue, n, r, s, depth, ticks=300):
    """J_n[a, l], for a <= depth."""
    N, lam = len(queue.services) - 1, queue.arrival_rate
    rate = lam + max(r, s)
    tau = S(queue, n).poisson_weights(rate, ticks + 1)
    if 1 - tau.sum() > 1e-10:
        raise qlib.OutOfReach(f"a service can last so long that {ticks} ticks are too few")

    def T(alarm, most):
        one_tick = lam / rate * queue.batch.pmf(range(most + 1))
        one_tick[0] = 1 - (lam + alarm) / rate
        return convolution_powers(one_tick, ticks)

    after = T(s, N)
    after[:, N] = (1 - s / rate) ** np.arange(ticks) - after[:, :N].sum(axis=1)
    return T(r, depth).T @ linalg.hankel(tau[1:]) @ after / rate  # hankel[k, k'] = tau[k + k' + 1]


# %% tags=["hide-input"]
values = np.hstack([clearing(small, 2, 2), interrupted(small, 1, 1, 2, 2)])
header = ["$w_{k,0}$", "$w_{k,1}$", "$J_1(k, 0)$", "$J_1(k, 1)$"]
page.matrix(
    "The small example, at $r = 1$ and $s = 2$.", values, [f"$k = {k}$" for k in range(3)], header
)

# %% [markdown]
# **Together.** Step 5 now runs with $r$ in place of $s$. An idle server means no wait. Otherwise, sum over the service that is interrupted. When it ends, $n + a - 1$ are ahead and $l$ behind. So, for a queue that starts with $i$,
#
# $$\int_0^\infty e^{-rt}\, E\, e^{-sU(t)}\, dt = \tilde\pi_{i0}(r) + \sum_{n \ge 1} b_{in}(r) \sum_{a,\, l} J_n(a, l)\; w_{n+a-1,\, l}. \tag{7.7}$$
#
# For the long run, multiply by $r$ and let it tend to 0, as in step 6. With $J_n$ taken at $r = 0$, the stationary virtual wait has the transform
#
# $$\tilde W(s) = \pi_0 + \lambda \bar x \sum_{n \ge 1} u_n \sum_{a,\, l} J_n(a, l)\; w_{n+a-1,\, l}. \tag{7.9}$$
#
# We stop the sums at 60 customers ahead. That is enough if so many are almost never served before the second alarm, and our function gives up otherwise. As $s$ tends to 0 no depth passes that test; the sums must then go as far as the queue itself does.


# %% tags=["method"]
def busy_part(queue, starts, r, s):
    """The sums in (7.7) and (7.9), given the services that start with n = 1, 2, ... present."""
    depth, N = len(starts), len(queue.services) - 1
    w = clearing(queue, s, depth)
    if w[depth].max() > 1e-10:
        raise qlib.OutOfReach(f"at this s, more than {depth} customers ahead matter")
    total = 0
    for n in range(1, depth + 1):
        ahead = w[n - 1 :]
        total += starts[n - 1] * np.sum(
            interrupted(queue, min(n, N + 1), r, s, depth)[: len(ahead)] * ahead
        )
    return total


def wait_at_alarm(queue, i, r, s, depth=60):
    """(7.7)"""
    starts = [starts_with(queue, n, r)[i] for n in range(1, depth + 1)]
    return pi_transform(queue, 0, r)[i] + busy_part(queue, starts, r, s)


def service_shares(queue, count):
    """u_1, ..., u_count."""
    p = at_departures(queue, count + 1)
    return p[0] * queue.batch.pmf(range(1, count + 1)) + p[1:]


def W(queue, s, depth=60):
    """(7.9)"""
    inflow = queue.arrival_rate * queue.batch.mean()
    return in_time(queue, 0) + inflow * busy_part(queue, service_shares(queue, depth), 0.0, s)


# %%
values = [wait_at_alarm(small, 2, r=1, s=2), W(small, s=2)]
header = ["(7.7), for $i = 2$ and $r = 1$", "(7.9)"]
page.table(None, "The small example at $s = 2$.", header, [values], ".5f")

# %% [markdown]
# The paper sums (7.9) in closed form in two cases. With $N = 0$ there is just one law, and
#
# $$\tilde W(s) = \frac{(1 - \beta)\, s}{s - \lambda + \lambda X(\tilde S(s))}. \tag{7.12}$$
#
# For single arrivals that is the classical formula of Pollaczek and Khinchine.
#
# With $N = 1$, the law $S_1$ can serve only the last customer ahead, and only if nobody at all has arrived behind. A common service with no arrival in it has the transform $\xi = \tilde S(\lambda + s)$. (The paper's $\xi$, in its (7.14), is something else.) So, with $\zeta = \tilde S(s)$ and $\Delta = \tilde S_1 - \tilde S$, we have $w_{k,1} = \zeta^k$, and $w_{k,0} = \zeta^k + \Delta(s)\, \xi^{k-1}$ for $k \ge 1$. If every interrupted service were a common one, the sums over these powers would be values of $P$: III below is for the powers of $\zeta$, and II for those of $\xi$. I corrects for the services of the law $S_1$. The algebra is long, and nothing later depends on it:
#
# $$\begin{gathered} \tilde W(s) = \pi_0 + \lambda \bar x \Big[u_1\, \mathrm{I} + \big(P(\xi) - p_0 + p_0 X(\xi)\big)\, \mathrm{II} \cr {} + \big(P(\zeta) - p_0 + p_0 X(\zeta)\big)\, \mathrm{III}\Big]. \end{gathered} \tag{7.13}$$
#
# Here, with $\omega = \lambda - \lambda X(\xi)$ and $\eta = \lambda - \lambda X(\zeta)$,
#
# $$\begin{gathered} \mathrm{I} = \frac{\Delta(s)}{\xi} \Big[\frac{\Delta(\omega) - \Delta(\lambda + s)}{\lambda + s - \omega} - \frac{\tilde S_1(\lambda) - \tilde S_1(\lambda + s)}{s}\Big] + \frac{\Delta(\eta) - \Delta(s)}{s - \eta}, \cr \mathrm{II} = \frac{\Delta(s)}{\xi^2}\, \frac{\tilde S(\omega) - \xi}{\lambda + s - \omega}, \qquad \mathrm{III} = \frac{1}{\zeta}\, \frac{\tilde S(\eta) - \zeta}{s - \eta}. \end{gathered}$$


# %% tags=["method"]
def W_without_threshold(queue, s):
    """(7.12), for N = 0."""
    lam = queue.arrival_rate
    return (1 - alpha(queue, 1)) * s / (s - lam + lam * queue.batch.pgf(S(queue, 1).lst(s)))


def W_with_one_threshold(queue, s):
    """(7.13), for N = 1."""
    lam, X, (p_0, p_1) = queue.arrival_rate, queue.batch.pgf, first_probabilities(queue)
    first, common = S(queue, 1).lst, S(queue, 2).lst

    def Delta(s):
        return first(s) - common(s)

    xi, zeta = common(lam + s), common(s)
    omega, eta = lam - lam * X(xi), lam - lam * X(zeta)
    bracket = (Delta(omega) - Delta(lam + s)) / (lam + s - omega)
    bracket -= (first(lam) - first(lam + s)) / s
    I = Delta(s) / xi * bracket + (Delta(eta) - Delta(s)) / (s - eta)
    II = Delta(s) / xi**2 * (common(omega) - xi) / (lam + s - omega)
    III = (common(eta) - zeta) / (s - eta) / zeta
    total = (p_0 * queue.batch.pmf(1) + p_1) * I
    total += (P(queue, xi) - p_0 + p_0 * X(xi)) * II + (P(queue, zeta) - p_0 + p_0 * X(zeta)) * III
    return in_time(queue, 0) + lam * queue.batch.mean() * total


# %% [markdown]
# The paper's last step puts in (3.3) for $P$, which it writes out for $N = 1$ as (7.14). The denominators $\xi - \tilde S(\omega)$ and $\zeta - \tilde S(\eta)$ cancel against II and III, and only $p_0$ and $u_1$ remain:
#
# $$\begin{gathered} \tilde W(s) = \pi_0 + \lambda \bar x\, (u_1\, \mathrm{IV} + p_0\, \mathrm{V}), \cr \mathrm{IV} = -\frac{\Delta(s)}{\xi} \Big[\frac{\Delta(\lambda + s)}{\lambda + s - \omega} + \frac{\tilde S_1(\lambda) - \tilde S_1(\lambda + s)}{s}\Big] - \frac{\Delta(s)}{s - \eta}, \cr \mathrm{V} = \frac{\Delta(s)}{\xi}\, \frac{1 - X(\xi)}{\lambda + s - \omega} + \frac{1 - X(\zeta)}{s - \eta}. \end{gathered}$$


# %% tags=["method"]
def W_in_closed_form(queue, s):
    """The paper's last formula, for N = 1."""
    lam, X, (p_0, p_1) = queue.arrival_rate, queue.batch.pgf, first_probabilities(queue)
    first, common = S(queue, 1).lst, S(queue, 2).lst
    xi, zeta, Delta = common(lam + s), common(s), first(s) - common(s)
    omega, eta = lam - lam * X(xi), lam - lam * X(zeta)
    bracket = (first(lam + s) - xi) / (lam + s - omega) + (first(lam) - first(lam + s)) / s
    IV = -Delta / xi * bracket - Delta / (s - eta)
    V = Delta / xi * (1 - X(xi)) / (lam + s - omega) + (1 - X(zeta)) / (s - eta)
    u_1 = p_0 * queue.batch.pmf(1) + p_1
    return in_time(queue, 0) + lam * queue.batch.mean() * (u_1 * IV + p_0 * V)


# %% tags=["hide-input"]
rows = [[W(small, 2), W_with_one_threshold(small, 2), W_in_closed_form(small, 2)]]
page.table(
    None, "The small example at $s = 2$.", ["(7.9)", "(7.13)", "The last formula"], rows, ".5f"
)

# %% [markdown]
# ## 6. The paper's figures, for your parameters
#
# Three routes lead to these, which share only the laws: the paper's formulas as programmed above, the solver in `qlib`, and a simulation that knows only the rules of part 2. Simulated values come with 95% intervals.

# %% tags=["hide-input"]
run, N, j = page.simulate(yours), len(yours.services) - 1, given.level
caption = "The start of a simulation. A service that starts above the grey line has the common law."
with page.figure("sample_path", caption, height=2.4) as axes:
    instants, present = run.path(150)
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1)
    guide(axes, instants[[0, -1]], [N + 0.5] * 2)
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# ### Where the queue settles

# %% tags=["hide-input"]
left, seen = yours.queue_length("departure"), run.queue_length("departure")
steady, sample = yours.queue_length(), run.queue_length()
p = page.attempt("(3.4)", first_probabilities, yours)
rows = [[f"$p_{{{k}}}$", p[k], left.pmf(k), seen.pmf(k)] for k in range(min(N, 9) + 1)]
rows += [
    [rf"$\pi_{{{k}}}$", page.attempt("(5.10)", in_time, yours, k), steady.pmf(k), sample.pmf(k)]
    for k in (0, j)
]
rows.append(["$L$", page.attempt("(5.14)", L, yours), steady.mean(), sample.mean()])
header = ["Quantity", "The paper's formulas", "qlib", "Simulation"]
page.table("stationary", "The long run.", header, rows, ".7g")

# %% [markdown]
# The last three lines are the limits of the three figures that follow. How long the queue takes to get there is a matter of its descents.

# %% tags=["hide-input"]
g = mean_descents(yours)
rows = [
    [f"$g_{{{i}}}$", g[i], yours.busy_period(start=i + 1).mean() - g[:i].sum()]
    for i in range(min(N, 9) + 1)
]
rows.append(
    [r"$\kappa_0$", mean_recurrence(yours), 1 / yours.arrival_rate + yours.busy_period().mean()]
)
header = ["Quantity", "(4.6) and (4.10)", "qlib"]
page.table("descents", "The mean time to come down one level, and between emptyings.", header, rows)

# %% [markdown]
# To empty a queue of $i$ takes $g_0 + \dots + g_{i-1}$ on average, where $g_N$ and all later ones are the common $g$. If the special laws are the slow ones, each of the last $N$ steps takes longer than $g$.
#
# ### Figures 1 to 3: how it gets there
#
# Each figure has a curve for each start $i$. **Lines** are `qlib`, **rings** are the paper's transforms inverted by (6.3), and **dots** are the simulation. The grey line is the long-run limit.
#
# The **bands** show how much the *shape* of the service laws matters. They span what happens if the upper half of the laws keep their means, but become nearly constant (Erlang with 8 phases) or very variable (hyper-exponential, with two phases that share the mean equally, and a variance of four times the squared mean).

# %% tags=["hide-input"]
time, curves = transients(given)  # [your queue or a variant, figure, start, time]
dots = time.times[len(time.times) // 14 :: len(time.times) // 7]
simulated = three_curves(page.simulate(yours, share=0.4), given.starts, j, dots)
rings = page.attempt(
    "The rings of Figures 1 to 3",
    lambda: [three_figures(yours, given.starts, j, t, given.stehfest_terms).round(4) for t in dots],
)


def draw(f, caption, label, limit):
    with page.figure(f"figure_{f + 1}", f"**Figure {f + 1}.** {caption}", height=3.6) as axes:
        for n, i in enumerate(given.starts):
            low, high = curves[:, f, n].min(axis=0), curves[:, f, n].max(axis=0)
            axes.fill_between(time.times, low, high, color=COLOURS[n], alpha=0.12, linewidth=0)
            time.draw(axes, curves[0, f, n], n, f"$i = {i}$")
            marks(axes, dots, rings and np.array(rings)[:, f, n], n, marker="o", markersize=7)
            marks(axes, dots, simulated[f][n], n, marker=".", fillstyle="full")
        guide(axes, time.times[[0, -1]], [limit] * 2)
        axes.set(xlabel="$t$", ylabel=label)


draw(0, "The chance of an empty system.", r"$\pi_{i0}(t)$", steady.pmf(0))

# %% [markdown]
# Figure 1 shows how soon the server gets a rest. A system that starts empty stays so until the first batch, so its curve falls from 1, at first like $e^{-\lambda t}$. Any other curve starts at 0, and stays near it until $i$ services have had time to end. The larger the backlog, the longer it lies flat.

# %% tags=["hide-input"]
draw(1, f"The chance that the number present is {j}.", rf"$\pi_{{i,{j}}}(t)$", steady.pmf(j))

# %% [markdown]
# Figure 2 watches one level. A queue that starts above it has to pass through on its way down, which makes a hump: early and sharp for a start just above, late and low for a start far above, since the time of passage is then less certain. A start just below can make a small hump too, when a batch lifts it. The humps depend on how regular the services are, so this is the figure to look at for wide bands. It is also where the rings may leave the lines, since a sharp hump is hard for (6.3); see part 8.

# %% tags=["hide-input"]
draw(2, "The mean number present.", r"$L(t \mid i)$", steady.mean())

# %% [markdown]
# Figure 3 shows the recovery. While the queue is well above $N$, it drains along a straight line, by $(1 - \beta) / \bar s$ customers per unit of time. Lower down the curve bends, as the server begins to fall idle and any special laws take over. A short queue tends to grow. In the end every curve forgets its start, though not always from the side on which it began.
#
# ### The virtual wait

# %% tags=["hide-input"]
i, t, s = given.starts[len(given.starts) // 2], dots[3], rounded(1.5 / yours.services[-1].mean(), 2)
wait = page.attempt("The virtual wait at a time", yours.virtual_waiting_time, t, i)
seen = run.virtual_waiting_time(t, i)
by_7_7 = page.attempt("(7.7)", stehfest, lambda r: wait_at_alarm(yours, i, r, s), t)
by_7_9, in_the_long_run = page.attempt("(7.9)", W, yours, s), run.virtual_waiting_time()
rows = [
    ["$E\\, U(t)$", None, wait and wait.mean(), seen.mean()],
    ["$E\\, e^{-sU(t)}$", by_7_7, wait and wait.lst(s), seen.expect(lambda u: np.exp(-s * u))],
    [
        r"$\tilde W(s)$",
        by_7_9,
        yours.virtual_waiting_time().lst(s),
        in_the_long_run.expect(lambda u: np.exp(-s * u)),
    ],
]
caption = (
    f"The virtual wait at $t = {t:.4g}$ from $i = {i}$, and in the long run, with $s = {s:g}$."
)
page.table(
    "virtual_wait_at_t",
    caption,
    ["Quantity", "(7.7) by (6.3), and (7.9)", "qlib", "Simulation"],
    rows,
    ".4g",
)

# %% [markdown]
# The paper gives no formula for the mean, so that is `qlib`'s. Part 8 draws the distribution.
#
# ## 7. Where the print goes wrong, and where our copy does
#
# This part uses fixed examples, whatever parameters you gave.
#
# ### A factor too many in (4.7b)
#
# The paper writes (4.7) in two lines: (4.7a) for $i = 0$, and (4.7b) for $i \ge 1$. The second sorts the first service by its $k$ arrivals. That service leaves $i + k - 1$, so if this is above $j$, the descents that remain are $\tilde G_j \cdots \tilde G_{i+k-2}$. Our copy has
#
# $$\text{printed:} \quad \sum_{k \ge j - i + 2} \tilde A_{i,k}\; \tilde G_j \cdots \tilde G_{\boxed{\scriptstyle i+k-1}},$$
#
# which asks the queue to come down from one level higher than it went. The same limit stands in the right side of (4.8), so the scan is unlikely to be at fault. As a witness we take a way that needs no descents. The visits are the start, plus one step after each visit, so their matrix solves $m = I + m\, \tilde Q$, which is the paper's (5.4). We solve that on 150 states, and use $\tilde H_{ij} = m_{ij} / m_{jj}$.


# %% tags=["method"]
def hitting_as_printed(queue, j, s):
    """(4.7) for i < j, with the printed product in (4.7b)."""
    G, Q = passages(queue, s), np.array([row(queue, i, s) for i in range(j)])
    right = descents(G, j)
    too_long = np.concatenate([[1], right[1:] * G[j + 1 :]])
    from_above = [Q[0, j:] @ right, *(Q[1:, j:] @ too_long)]
    return np.linalg.solve(np.eye(j) - Q[:, :j], from_above)


# %% tags=["hide-input"]
theirs, s = as_queue(page.defaults), 2 / 7
m = np.linalg.inv(np.eye(150) - [row(theirs, i, s)[:150] for i in range(150)])
page.matrix(
    r"$\tilde H_{i6}$ at $s = 2/7$, for the paper's example with the laws that we assume.",
    [hitting_as_printed(theirs, 6, s), hitting(theirs, 6, s)[:6], m[:6, 6] / m[6, 6]],
    ["As printed", "Mended", "By (5.4)"],
    [f"$i = {i}$" for i in range(6)],
)

# %% [markdown]
# **Does it matter?** Yes, if you program it as printed. The visits to every $j \ge 2$ come out too few, and $\pi_{ij}(t)$ and $L(t \mid i)$ are built on them. The long run and $\pi_{i0}(t)$ are not affected. But it is a slip of one index, not of the method: the same product is right in (4.7a) and (4.9b). Nothing shows that the authors' program had it, and without their curves we cannot tell.
#
# ### A misprint on the way to (7.13)
#
# For $N = 1$, the paper first writes out the transform $\tilde V$ of the wait, for an instant that comes a time $y$ into a service, with $n + a$ present. It is the transform of the rest of that service times the $w$ of step 8, and includes the chance that the service lasts beyond $y$. For $n + a \ge 2$,
#
# $$\begin{aligned} \tilde V = {} & \Delta(s)\, \tilde S(\lambda + s)^{n+a-2} \int_0^\infty e^{-(\lambda + s) y'}\, dS_n(y + y') \cr & + \boxed{\tilde S(s)}^{\,n+a-1} \int_0^\infty e^{-sy'}\, dS_n(y + y'), \end{aligned}$$
#
# and for $n + a = 1$ only the second line remains. **In the box, our copy legibly has $\tilde S(\lambda + s)$**, like the line above. That would count only the futures in which nobody arrives during those services. In the terms of step 8, it puts $\xi^k$ for $\zeta^k$ in $w$. With that, (7.9) makes the probabilities of all waits add up to less than 1. To see it we need $s = 0$, so here we sum over 150 customers ahead, which this queue almost never holds.


# %% tags=["method"]
def W_from_V(queue, s, as_printed=False, depth=150):
    """(7.9) for N = 1, with the formula for V."""
    lam, first, common = queue.arrival_rate, S(queue, 1).lst, S(queue, 2).lst
    boxed, total = common(lam + s) if as_printed else common(s), 0
    for n, u in enumerate(service_shares(queue, depth), start=1):
        J, present = interrupted(queue, min(n, 2), 0.0, s, depth), n + np.arange(depth + 1)
        alone = np.where(present >= 2, (first(s) - common(s)) * common(lam + s) ** (present - 2), 0)
        total += u * (alone @ J[:, 0] + boxed ** (present - 1) @ J.sum(axis=1))
    return in_time(queue, 0) + lam * queue.batch.mean() * total


# %% tags=["hide-input"]
two_laws = theirs.replace(services=[theirs.services[0], theirs.services[-1]])
rows = [
    [
        W_from_V(two_laws, s, True),
        W_from_V(two_laws, s),
        two_laws.virtual_waiting_time().lst(s + 1e-12),
    ]
    for s in (0, 0.5)
]
page.matrix(
    r"$\tilde W(s)$ for the paper's arrivals, and the first and last of our default laws.",
    rows,
    ["$s = 0$, the total probability", "$s = 0.5$"],
    ["As printed", "Mended", "qlib"],
)

# %% [markdown]
# **Does it matter?** No. The result (7.13) has $\tilde S(s)$ in that place, so the authors plainly worked with the right formula.
#
# ### The matrix of (4.8)
#
# The paper writes (4.7) as a system whose matrix is $\tilde Q_{i,l}$ for $i, l < j$, less 1 on the diagonal. So row $i \ge 1$ should end in $\tilde A_{i,j-i-1}$ and $\tilde A_{i,j-i}$. In our copy rows 2 and 3 seem to end like row 1, in $\tilde A_{i,j-2}$ and $\tilde A_{i,j-1}$. The scan is poor there, and the last row agrees with (4.7), so we follow (4.7). The other reading would be wrong:

# %% tags=["hide-input"]
s = 2 / 7
Q = np.array([row(theirs, i, s) for i in range(6)])
for i in 2, 3:
    Q[i, 4:6] = A(theirs, i, s)[4:6]
literal = np.linalg.solve(np.eye(6) - Q[:, :6], Q[:, 6:] @ descents(passages(theirs, s), 6))
page.say(
    rf"In the paper's example at $s = 2/7$, it gives $\tilde H_{{36}} = {literal[3]:.4f}$, "
    f"where the mended (4.7) gives {hitting(theirs, 6, s)[3]:.4f}."
)

# %% [markdown]
# ### Other formulas that we rebuilt
#
# The subscripts in the terms I and IV are mostly illegible too. So are parts of (3.7), (3.8), (5.7), (5.12), (5.14) and (7.7) to (7.9). The scan has lost the formula for $g$ before (4.6), and all of (5.9), the limit of $s\, m_{ij}$. It also seems to have lost the term for an idle server in (7.7), and a factor $1/\tilde G$ in (4.9c), the closed form of $\tilde K_N$; the paper has both in the neighbouring formulas. We derived all these again from the steps before them, and they fit what can be read.
#
# ### What survives of Figures 1 to 3
#
# **The inputs.** Our copy gives $\lambda = 0.4$, the geometric batches of mean 2.5, $N = 6$, and all the mean services: 1.5, then 1 twice, 0.75 three times, and 0.5. It also gives $S_2 = S_3$, which is exponential with the rate 0.25, 0.75, 1, 1.25 or 1.75, drawn with the chances 0.05, 0.15, 0.2, 0.25 and 0.35. The rest is damaged.
#
# - $\tilde S_1$ seems to have a denominator like $2 + s$. The third power of $2 / (2 + s)$ has the right mean, so we take that Erlang law. The exponential law $2 / (2 + 3s)$ would have that mean too.
# - What remains of $S_4 = S_5 = S_6$ is a mixture of three terms or more, whose weights seem to begin 0.4, 0.1 and 0.1. We take an exponential law of the right mean, so **ours is known not to be the paper's law**.
# - Of $S$, only the mean remains. We take an exponential law.
#
# **The curves** are gone. We have the starts 0, 3, 5, 7 and 10 of Figures 1 and 3, which we use for Figure 2 as well, and the time axis up to 14. Of Figure 2 we have the level $j = 6$ and the scale, whose highest tick is 0.2. Here is how far the doubtful laws $S_4$ to $S$ can move our curves, by the bands of part 6. Those leave $S_1$ as it is.

# %% tags=["hide-input"]
_, bands = transients(page.defaults)
widths = np.ptp(bands, axis=0)
rows = [[widths[f].max(), widths[f, :, -1].max()] for f in range(3)]
header = ["Widest band", "Widest band at the end"]
page.matrix("The paper's example.", rows, ["Figure 1", "Figure 2", "Figure 3"], header, ".2f")
peaks = bands[:, 1].max(axis=(1, 2))
page.say(
    f"Figure 2 peaks at {peaks[0]:.2f} with our laws, at {peaks[1]:.2f} with regular ones and at {peaks[2]:.2f} with erratic ones."
)

# %% [markdown]
# So Figures 1 and 3 keep their form, though the mean can move by about one customer. The humps of Figure 2 depend much more on the laws. Four of our five curves stay below 0.2, where the paper's axis seems to end. But the one from 7 goes well above it for a short while, with any of the three shapes. The authors' plotting program may have cut off that peak, or they may have used other starts, or their laws may be further from ours than we allow. We cannot tell, so the scorecard calls all three figures *assumed*.
#
# If you have the paper, enter its laws in `services`, and part 6 will draw the true figures. A transform such as $0.4\, \frac{4}{4 + s} + 0.6\, \big(\frac{2}{2 + s}\big)^2$ is written
#
# ```python
# {"law": "mixture", "weights": [0.4, 0.6],
#  "laws": [{"law": "exponential", "rate": 4}, {"law": "erlang", "k": 2, "rate": 2}]}
# ```
#
# ## 8. Beyond the paper
#
# ### How many terms should Gaver–Stehfest take?
#
# More terms cut the formula's own error. But the weights $v_n$ alternate and grow fast, so they magnify any error in the transform. We invert $\tilde\pi_{i0}$ of the small example, once as it is and once rounded to eight digits.


# %% tags=["hide-input"]
def error(M, keep=np.array):
    value = stehfest(lambda s: keep(pi_transform(small, 0, s)[:6]), 2.0, M)
    return abs(value - [small.transient(2.0, i).pmf(0) for i in range(6)]).max()


caption = "The largest error of (6.3) at $t = 2$, over the starts 0 to 5."
with page.figure("stehfest_error", caption) as axes:
    fine, rough = range(2, 14, 2), range(2, 22, 2)
    curve(axes, fine, coarse([error(M) for M in fine], 1e-12), 0, "all digits", marker="o")
    errors = [error(M, lambda values: rounded(values, 8)) for M in rough]
    curve(axes, rough, coarse(errors, 1e-12), 1, "8 digits", marker="s")
    axes.set(xlabel="$M$", ylabel="error", yscale="log", xticks=rough)

# %% [markdown]
# The error falls until rounding takes over, and then it explodes. The best $M$ is about the number of good digits in the transform, or a little more. Ours has fourteen or more, so 12 is safe from rounding, and here gives about three decimals.
#
# That is enough for a figure, but only for a curve that varies slowly. Regular services make sharp humps, which twelve alarms cannot follow. Here is the paper's example, as it is and with the nearly constant laws of the bands.

# %% tags=["hide-input"]
regular, _ = reshaped(theirs)
queues = {"our laws": theirs, "regular laws": regular}
times, rows = [1, 1.5, 2.5, 4, 6], {}
for name, queue in queues.items():
    rows[f"{name}, (6.3)"] = [three_figures(queue, [10], 6, t, 12)[1, 0] for t in times]
    rows[f"{name}, qlib"] = queue.transient(times, 10).pmf(6)
caption = r"The hump of $\pi_{10,6}(t)$, with $M = 12$."
page.matrix(caption, list(rows.values()), rows, [f"$t = {t}$" for t in times], ".3f")

# %% [markdown]
# With regular laws the formula smears the hump, by up to 0.04 here, and even gives a negative chance before it. So if your own services are nearly constant, expect the rings of part 6 to miss the humps, and all the more the jumps of constant ones. The lines do not use (6.3).
#
# ### How long does a real customer wait?
#
# The virtual wait is that of an *observer*, who is not counted. A real customer differs in two ways. It waits for part of its own batch too. And its batch is counted, which can push the queue past a threshold. Here are both waits for your queue, by `qlib`.

# %% tags=["hide-input"]
waits = {
    "observer": (yours.virtual_waiting_time(), in_the_long_run),
    "real customer": (yours.waiting_time(), run.waiting_time()),
}
typical = rounded(float(run.waiting_time().ppf(0.5)) + yours.services[0].mean(), 1)
x = (np.arange(49) + 0.37) * typical / 16  # off the round values, where constant times make kinks
caption = "The stationary waits. Lines are `qlib`, and markers the simulation."
with page.figure("waiting_times", caption) as axes:
    for n, (name, (law, sample)) in enumerate(waits.items()):
        curve(axes, x, law.cdf(x), n, name)
        marks(axes, x[::4], sample.cdf(x[::4]), n)
    axes.set(xlabel="$x$", ylabel=r"$P(\mathrm{wait} \leq x)$", ylim=(0, 1))

rows = [[name, law.cdf(0), law.mean(), law.std()] for name, (law, _) in waits.items()]
page.table(
    "waiting_moments",
    "The stationary waits.",
    ["Who", "No wait", "Mean", "Standard deviation"],
    rows,
)
page.say(f"On average a real customer waits {rows[1][2]:.4g}, and the observer {rows[0][2]:.4g}.")

# %% [markdown]
# ### What does the control buy?
#
# A shorter service is a worse one, with fewer bits of speech. So the fair rival of any thresholds is a single law that gives the *same mean service* per customer. We take an exponential one, and add some of your own laws, each used alone. (If you gave just one law, only its shape is being compared.)

# %% tags=["hide-input"]
inflow, long = yours.arrival_rate * yours.batch.mean(), 3 * N + 2
rivals = {
    "your queue": yours,
    "one exponential law, same mean": yours.replace(
        services=[qlib.Exponential(inflow / steady.sf(0))]
    ),
}
rivals |= {
    f"$S_{{{n}}}$ alone": yours.replace(services=[S(yours, n)])
    for n in sorted({1, N // 2 + 1, N + 1})
}


def outcome(queue):
    if not queue.stable:
        return queue.services[0].mean(), "overloaded", None, None
    present = queue.queue_length()
    return present.sf(0) / inflow, present.mean(), queue.waiting_time().mean(), present.sf(long)


rows = [[name, *outcome(queue)] for name, queue in rivals.items()]
header = [
    "Service",
    "Mean service",
    "Mean number present",
    "Mean wait",
    f"Chance of more than {long}",
]
page.table("control", "Your queue against single laws.", header, rows, ".4g")
page.say(
    f"For the same mean service, the mean wait is {rows[0][3]:.4g} with your laws, and {rows[1][3]:.4g} with the single one."
)

# %% [markdown]
# Thresholds pay when they spend their time while the queue is short, and save it while the queue is long.
#
# ## 9. What to take away
#
# - **Look at departures.** There the queue is a Markov chain, whatever the service laws.
# - **A chain that falls one step at a time can be cut off exactly.** Every excursion above $N$ returns through $N$, so $N + 1$ states and one count of customers give the long run.
# - **A transient is a count of visits.** Under an alarm, descents multiply, returns form a geometric series, and the last departure says what the alarm finds.
# - **Prefer formulas that only add.** Of the two recursions (6.1) and (6.2), equal on paper, one is useless for small probabilities.
#
# ### Exercises
#
# The solutions are folded under each.
#
# **1.** Make the slow service of the small example ten times slower, so that $\alpha_1 = 15$. Is the queue still stable? Find $p_0$ by hand.

# %% tags=["hide-cell"]
slower = small.replace(services=[qlib.Exponential(0.1), qlib.Exponential(3)])
page.say(
    r"It is, since $\beta$ has not changed. A slow service now sees no arrival with chance $1/11$. So $Q^*$ has the first column $(1/22, 1/11)$, "
    r"and $q = (2/23, 21/23)$. The count of customers gives $\gamma = 0.5 \times 23 / (3 + 22 \times 14.5) = 1/28$, so $p_0 = 1/322 = 0.003106$. "
    f"The function gives {first_probabilities(slower)[0]:.6f}."
)

# %% [markdown]
# **2.** Start the small example with 40 customers. Guess the mean number at $t = 6$, and then compute it.

# %% tags=["hide-cell"]
mean = stehfest(lambda s: L_transform(small, 40, s), 6.0)
page.say(
    "So far above the threshold, customers come at the rate 1.5 and leave at the rate 3. "
    rf"That suggests $40 - 1.5 \times 6 = 31$. Inverting (5.8) gives {mean:.1f}."
)

# %% [markdown]
# **3.** Overload the small example, by slowing the common service to the rate 1. What is the chance that a long queue ever comes down by one level?

# %% tags=["hide-cell"]
overloaded = small.replace(services=[qlib.Exponential(1)])
page.say(
    r"At $s = 0$, (4.2) reads $G\, (2 - G/2 - G^2/2) = 1$. Dividing out the root 1 leaves $G^2 + 2G - 2 = 0$, so $G = \sqrt3 - 1$. "
    f"The function gives {passages(overloaded, 0.0)[0]:.6f}."
)

# %% [markdown]
# ## 10. Scorecard
#
# A separate program, the *audit*, takes the functions of this notebook, and runs them on the paper's example and on awkward ones in which every term counts. Its verdicts are about the paper, so your parameters do not change them. What it could check on your parameters follows in a table of its own.

# %%
page.audit(globals())
