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
# **The question.** A congested voice multiplexer drops its less important bits, and so serves faster when its queue is long. How does such a queue evolve from a given start, and where does it settle?
#
# **Why it matters.** Thresholds are the usual form of overload control, and the paper makes their transient computable for any service laws.
#
# **What we found.** Every formula that we can read holds. Our copy lacks the curves of Figures 1 to 3 and two of the service laws, so we draw the figures under a stated assumption and show how much it matters.

# %% tags=["hide-input"]
from functools import cache
from math import comb, factorial, fsum

import numpy as np
from scipy.signal import lfilter

import qlib
from qlib.reproduction.figures import COLOURS, coarse, curve, guide, marks
from qlib.reproduction.report import Report
from qlib.reproduction.tables import Printed, number
from qlib.simulation import stack

# %% [markdown]
# ## The model
#
# Batches arrive in a Poisson stream, and one server takes the customers in order. The number present when a service *starts* chooses its law: $S_1, \dots, S_N$, and one common law $S$ for any larger number. The room is unlimited; the notebook on Zhernovyi et al. takes up the same queue with limited room.
#
# | Paper | Here | Meaning |
# | --- | --- | --- |
# | $\lambda$ | `arrival_rate` | batches per unit of time |
# | $x_k$, $X(z)$, $\bar x$ | `batch` | the batch size: probabilities, generating function, mean |
# | $S_1, \dots, S_N, S$ | `services` | the service laws, with transforms $\tilde S_n$ |
# | $\beta$ | `load` | the mean number of arrivals within a service $S$ |
# | $p_k$ | `queue_length("departure")` | $k$ left behind by a departure |
# | $\pi_j$, $L$ | `queue_length()` | $j$ present at a random time, and the mean |
# | $\pi_{ij}(t)$, $L(t \mid i)$ | `transient(t, start=i)` | the same at time $t$, after $i$ at time 0 |
# | $U(t)$ | `virtual_waiting_time(t, start=i)` | the wait of an observer |
#
# **Our assumption.** The rate, the batches, $N$, the law $S_2 = S_3$ and all the means are legible in our copy. What remains of $S_1$ fits an Erlang law. The laws $S_4 = S_5 = S_6$ and $S$ are illegible, and we take them to be exponential.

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
horizon = None  # 28 means of the last service law
stehfest_terms = 12
customers = 1000000
seed = 1
output_dir = None

# %%
report = Report("choi_dependent_service", globals())
given = report.parameters
as_printed = report.unchanged("arrival_rate", "batch", "services")

queue = qlib.DependentServiceQueue(
    arrival_rate=given.arrival_rate, batch=given.batch, services=given.services
)
run = report.simulate(queue)
lam, N, x_bar = queue.arrival_rate, len(queue.services) - 1, queue.batch.mean()
last_time = given.horizon or 28 * queue.services[-1].mean()


def S(n):
    """The law of a service that starts with n present."""
    return queue.services[min(n, N + 1) - 1]


# %% tags=["hide-input"]
if as_printed:
    means = Printed(report.printed("section_6")["mean service times"], places=2)
    report.claim(
        "Section 6",
        "the mean service times",
        means,
        {"our laws": [law.mean() for law in queue.services]},
        assumed="S₁ is taken as Erlang(3, 2), and the illegible S₄ = S₅ = S₆ and S as exponential.",
    )

with report.figure(
    "sample_path", "A simulated path. Above the grey line, the common law $S$ serves.", height=2.4
) as axes:
    instants, present = run.path(150)
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1)
    guide(axes, instants[[0, -1]], [N + 0.5] * 2)
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# ## Section 2: the chain at departures
#
# Everything rests on the arrivals within one service. Let $c_j(t)$ be the chance that $j$ customers arrive in a time $t$. Then
#
# $$\tilde A_{n,j}(s) = \int_0^\infty e^{-st} c_j(t)\, dS_n(t), \qquad \sum_j \tilde A_{n,j}(s) z^j = \tilde S_n\big(s + \lambda - \lambda X(z)\big). \tag{2.1}$$
#
# A departure that leaves $n \ge 1$ is followed by one that leaves $n - 1 + j$. From $n = 0$, a batch has to arrive first. We keep $J$ terms of each sequence.

# %%
J = 384 + 2 * max(N, given.level, *given.starts) if queue.built_in and x_bar < 4 else 1024
x = queue.batch.head(J)
sums = [np.eye(1, J)[0]]  # sums[k][j]: k batches bring j customers
while len(sums) < J:
    sums.append(np.convolve(sums[-1], x)[:J])
sums = np.array(sums)


def X(z):
    return 1 - queue.batch.complement(1 - np.asarray(z))


@cache
def within(law, s):
    return law.poisson_weights(lam, J, float(s)) @ sums


@cache
def A(n, s=0.0):
    """The transforms by j. For n = 0, j is the number left by the first departure."""
    if n:
        return within(S(n), s)
    common = np.convolve(x[1:], A(N + 1, s))[:J]
    special = sum(x[i] * np.pad(A(i, s) - A(N + 1, s), (i - 1, 0))[:J] for i in range(1, N + 1))
    return lam / (lam + s) * (common + special)


def row(i, s=0.0):
    """Row i of the chain's matrix Q."""
    return np.pad(A(i, s), (max(i - 1, 0), 0))[:J]


# %% tags=["hide-input"]
z, s = 0.7, 4 / last_time
report.claim(
    "(2.1)",
    "the arrivals within a service",
    [S(n).lst(s + lam - lam * X(z)) for n in range(1, N + 2)],
    {"the series in c_j": [A(n, s) @ z ** np.arange(J) for n in range(1, N + 2)]},
)

# %% [markdown]
# ## Section 3: the queue length at departures
#
# The chain falls by one step at most. So if we watch it only in the states $0, \dots, N$, every jump past $N$ simply lands on $N$. That small chain $Q^*$ gives $p_0, \dots, p_N$ up to a factor (3.4), which is
#
# $$c = \frac{1 - \beta}{q_0 \bar x + \sum_{i=1}^N (q_0 x_i + q_i)(\alpha_i - \beta)}, \qquad \alpha_i = \lambda \bar x \bar s_i. \tag{3.5}$$

# %%
alpha = np.array([lam * x_bar * S(i).mean() for i in range(1, N + 1)])
beta = queue.load


def first_probabilities():
    """(3.4) and (3.5)"""
    Q = np.array([row(i)[: N + 1] for i in range(N + 1)])
    Q[:, N] = 1 - Q[:, :N].sum(axis=1)
    q = np.linalg.solve(np.vstack([(Q.T - np.eye(N + 1))[:N], np.ones(N + 1)]), np.eye(N + 1)[N])
    return q * (1 - beta) / (q[0] * x_bar + (q[0] * x[1 : N + 1] + q[1:]) @ (alpha - beta))


# %% tags=["hide-input"]
boundary = first_probabilities()
begun = boundary[0] * x[1 : N + 1] + boundary[1:]  # services that start with 1, ..., N present
left = queue.queue_length("departure")
k = np.arange(N + 1)
report.claim(
    "(3.2)–(3.5)",
    "the first probabilities at departures",
    boundary,
    {"qlib": left.pmf(k), "simulation": run.queue_length("departure").pmf(k)},
)

# %% [markdown]
# The generating function is $P(z) = Y(z) / (z - \tilde B(z))$, where $\tilde B$ belongs to the common law. Differentiating at $z = 1$ gives the factorial moments
#
# $$P'(1) = \frac{\beta_2 + Y''(1)}{2(1 - \beta)}, \qquad P''(1) = \frac{3 P'(1) \beta_2 + \beta_3 + Y'''(1)}{3(1 - \beta)}. \tag{3.7, 3.8}$$

# %%
X2 = queue.batch.moment(2) - x_bar
X3 = queue.batch.moment(3) - 3 * X2 - x_bar


def factorial_moments(law):
    """The first three, of the arrivals within a service."""
    m1, m2, m3 = (lam**k * law.moment(k) for k in (1, 2, 3))
    return np.array(
        [m1 * x_bar, m2 * x_bar**2 + m1 * X2, m3 * x_bar**3 + 3 * m2 * x_bar * X2 + m1 * X3]
    )


def departure_moments():
    """(3.7) and (3.8)"""
    i, p0, common = np.arange(1, N + 1), boundary[0], factorial_moments(S(N + 1))
    d1, d2, d3 = np.reshape([factorial_moments(S(n)) - common for n in i], (N, 3)).T
    _, beta2, beta3 = common
    Y2 = p0 * (2 * x_bar * beta + X2) + begun @ (2 * i * d1 + d2)
    Y3 = p0 * (X3 + 3 * X2 * beta + 3 * x_bar * beta2) + begun @ (
        3 * i * (i - 1) * d1 + 3 * i * d2 + d3
    )
    P1 = (beta2 + Y2) / (2 * (1 - beta))
    return np.array([P1, (3 * P1 * beta2 + beta3 + Y3) / (3 * (1 - beta))])


with np.errstate(invalid="ignore"):
    moments = np.nan_to_num(departure_moments(), nan=np.inf, posinf=np.inf, neginf=np.inf)
exact = [left.mean(), left.moment(2) - (left.mean() if left.mean() < np.inf else 0)]
report.claim("(3.7), (3.8)", "two factorial moments at departures", moments, {"qlib": exact})

# %% [markdown]
# ### The rest of the distribution: (6.1) and (6.2)
#
# Solving the balance equation of state $k$ for $p_{k+1}$ gives (6.1), which subtracts. The paper prefers Ramaswami's form, which only adds: with bars for the sums of tails,
#
# $$p_k = \frac{p_0 \bar A_{0,k} + \sum_{i=1}^{k-1} p_i \bar A_{i,k-i+1}}{1 - \bar B_1}. \tag{6.2}$$
#
# To show the difference in a picture that is the same on every machine, we feed both with inputs of eight digits. With sixteen, (6.1) stalls in the same way, eight decades lower.


# %%
def by_6_1(Q, first):
    p = list(first)
    for k in range(N, len(Q) - 1):
        p.append((p[k] - fsum(np.array(p) * Q[: k + 1, k])) / Q[k + 1, k])
    return np.array(p)


def by_6_2(Q, first):
    tails, p = Q[:, ::-1].cumsum(axis=1)[:, ::-1], list(first)
    for k in range(N + 1, len(Q)):
        p.append(fsum(np.array(p) * tails[:k, k]) / Q[k, k - 1])
    return np.array(p)


# %% tags=["hide-input"]
count = N + 200
Q = np.array([row(i) for i in range(count)])
Q[:, -1] += np.where((missing := 1 - Q.sum(axis=1)) > 1e-13, missing, 0)  # a heavy tail, past J
p = by_6_2(Q, boundary)
report.claim("(6.2)", "the stable recursion", p, {"qlib": left.pmf(range(count))})

eight_digits = [values.astype(np.float32).astype(float) for values in (Q, boundary)]
caption = "The error of (6.1) never shrinks, so it swamps the small probabilities. (6.2) keeps its digits."
with report.figure("recursions", caption) as axes:
    k = np.arange(count)
    curve(axes, k, left.pmf(k).clip(1e-30), 0, "qlib")
    curve(axes, k, coarse(by_6_1(*eight_digits), 1e-30), 1, "(6.1), absolute value")
    marks(axes, k[::10], by_6_2(*eight_digits)[::10].clip(1e-30), 2, "(6.2)")
    axes.set(xlabel="$k$", ylabel="$p_k$", yscale="log")

# %% [markdown]
# ## Section 4: first passages and recurrence times
#
# Let $\tilde G_i$ be the transform of the time to get from $i + 1$ down to $i$. From $N$ on it is one function, the root of
#
# $$\tilde G = \tilde S\big(s + \lambda - \lambda X(\tilde G)\big), \tag{4.2}$$
#
# and below that each follows from those above it:
#
# $$\tilde G_i = \sum_{j \ge 0} \tilde A_{i+1,j}\, \tilde G_i \tilde G_{i+1} \cdots \tilde G_{i+j-1}. \tag{4.3}$$
#
# The means $g_i$ obey (4.6), and the mean time between two visits to 0 is (4.10).


# %%
@cache
def G(s):
    """(4.2) by Newton's method, then (4.3) solved for G_i, which is (4.4)."""
    root, B, j = 0.0, A(N + 1, s), np.arange(J)
    for _ in range(30):
        powers = root**j
        root -= (B @ powers - root) / ((j * B)[1:] @ powers[:-1] - 1)
    passages = np.full(2 * J, root)
    for i in reversed(range(N)):
        onward = np.cumprod([1, *passages[i + 1 : i + J - 1]])
        passages[i] = A(i + 1, s)[0] / (1 - A(i + 1, s)[1:] @ onward)
    return passages


def mean_passages():
    """(4.6) and (4.10)"""
    g = np.full(N + 1, S(N + 1).mean() / (1 - beta))

    def above(a, mean, low):
        """The mean time to come back down from a jump by the law a, past the states below `low`."""
        steps = np.arange(N - low)
        excess = mean - len(steps) + (len(steps) - steps) @ a[steps]
        return g[N] * excess, g[low:N] * (1 - a.cumsum()[steps])

    for j in reversed(range(N)):
        common, special = above(A(j + 1), alpha[j], j)
        g[j] = (S(j + 1).mean() + common + special[1:].sum()) / A(j + 1)[0]
    first_service = (beta + x[1 : N + 1] @ (alpha - beta)) / (lam * x_bar)
    common, special = above(A(0), x_bar - 1 + lam * x_bar * first_service, 0)
    return g, 1 / lam + first_service + common + special.sum()


# %% tags=["hide-input"]
descents = [queue.busy_period(start=i) for i in sorted({1, min(2, N + 1), N + 1})]
reached = sorted({0, min(1, N), N})
g, kappa = mean_passages()
report.claim(
    "(4.2)–(4.4)",
    "the transforms of the first passages",
    G(s).cumprod()[reached],
    {"qlib": [law.lst(s) for law in descents]},
)
report.claim(
    "(4.6)",
    "their means",
    lam * g.cumsum()[reached],
    {"qlib": [lam * law.mean() for law in descents]},
)
report.claim(
    "(4.10)",
    "the mean recurrence time of 0",
    lam * kappa,
    {"qlib": 1 + lam * queue.busy_period().mean()},
)

# %% [markdown]
# Going up, the transforms $\tilde H_{ij}$ of the time from $i$ to $j > i$ solve a linear system (4.8): a jump past $j$ must come back down to it. One more step of the same kind gives the recurrence time $\tilde K_j$ of (4.9). Renewal theory then counts the visits to $j$:
#
# $$m_{i,j}(s) = \frac{\text{the transform of the time from } i \text{ to } j}{1 - \tilde K_j(s)}. \tag{5.6}$$


# %%
@cache
def visits(j, s):
    """(5.6), for every start i."""
    down = np.cumprod([1, *G(s)[j : J - 1]])
    Q = np.array([row(i, s) for i in range(j + 1)])
    H = np.linalg.solve(np.eye(j) - Q[:j, :j], Q[:j, j:] @ down)  # (4.7), (4.8)
    to_j = np.concatenate([H, down])
    return to_j / (1 - Q[j] @ to_j)  # (4.9)


# %% [markdown]
# ## Section 5: the queue length at time $t$
#
# At time $t$, the last departure left either nobody or some $k$, and arrivals since then make up the rest:
#
# $$\begin{gathered} \tilde\pi_{i0} = \frac{m_{i,0}}{\lambda + s}, \cr \tilde\pi_{ij} = \sum_{k=1}^j \Big(\frac{\lambda x_k\, m_{i,0}}{\lambda + s} + m_{i,k}\Big) \int_0^\infty e^{-st} c_{j-k}(t)\,\big(1 - S_k(t)\big)\, dt. \end{gathered} \tag{5.2}$$
#
# The whole generating function and the mean need only $m_{i,0}, \dots, m_{i,N}$, through the generating function $m_i(z, s)$ of (5.5):
#
# $$\begin{gathered} \tilde\Pi_i(z, s) = \frac{z^{i+1} + (1 - z)\, m_i(z, s)}{s + \lambda - \lambda X(z)}, \cr \tilde L(s \mid i) = \frac{\lambda \bar x + (i + 1 - m_i(1, s))\, s}{s^2}. \end{gathered} \tag{5.7, 5.8}$$


# %%
def during(k, s, length):
    """The integrals in (5.2), by the number of arrivals."""
    return lfilter(
        [1],
        (lam + s) * np.eye(1, length)[0] - lam * x[:length],
        np.eye(1, length)[0] - A(k, s)[:length],
    )


def services_begun(k, s):
    """The bracket in (5.2), for every start i."""
    return lam * x[k] * visits(0, s) / (lam + s) + visits(k, s)


def pi_transform(j, s):
    """(5.2)"""
    if j == 0:
        return visits(0, s) / (lam + s)
    return sum(services_begun(k, s) * during(k, s, j - k + 1)[-1] for k in range(1, j + 1))


def m(z, s):
    """(5.5)"""
    delta, i = s + lam - lam * X(z), np.arange(J)
    B = S(N + 1).lst(delta)
    special = sum(services_begun(k, s) * (S(k).lst(delta) - B) * z**k for k in range(1, N + 1))
    return (z ** (i + 1) - visits(0, s) * delta * B / (lam + s) + special) / (z - B)


def L_transform(s):
    """(5.8)"""
    return (lam * x_bar + (np.arange(J) + 1 - m(1.0, s)) * s) / s**2


# %% tags=["hide-input"]
i, j, z = np.array(given.starts), given.level, -0.7
exact = [s * queue.transient_transform(s, start) for start in i]
report.claim(
    "(4.7)–(4.9), (5.2), (5.6)",
    "the transforms of π_i0(t) and π_ij(t)",
    s * np.array([pi_transform(0, s)[i], pi_transform(j, s)[i]]),
    {"qlib": np.transpose([np.pad(e, (0, j))[[0, j]] for e in exact])},
)
report.claim(
    "(5.3)–(5.8)",
    "the transforms of the generating function and the mean",
    s
    * np.array([(z ** (i + 1) + (1 - z) * m(z, s)[i]) / (s + lam - lam * X(z)), L_transform(s)[i]]),
    {"qlib": np.transpose([[e @ z ** np.arange(len(e)), e @ np.arange(len(e))] for e in exact])},
    tolerance=1e-7,
)

# %% [markdown]
# As $t$ grows, visits to $k$ come at the rate $p_k / E$, where $E = 1 / (\lambda \bar x)$ is the mean time between departures. That turns (5.2) into the stationary law (5.10), with
#
# $$\Pi(z) = \bar x\, \frac{1 - z}{1 - X(z)}\, P(z), \qquad L = P'(1) - \frac{X''(1)}{2 \bar x}. \tag{5.13, 5.14}$$

# %% tags=["hide-input"]
steady, shown = queue.queue_length(), np.arange(N + 20)
pi = [x_bar * p[0]] + [
    lam * x_bar * sum((p[0] * x[k] + p[k]) * during(k, 0.0, n - k + 1)[-1] for k in range(1, n + 1))
    for n in shown[1:]
]
report.claim(
    "(5.10)",
    "the stationary law",
    pi,
    {"qlib": steady.pmf(shown), "simulation": run.queue_length().pmf(shown)},
)
powers = z ** np.arange(count)
L = moments[0] - X2 / (2 * x_bar) if moments[0] < np.inf else np.inf
report.claim(
    "(5.11)–(5.14)",
    "its generating function and mean",
    [x_bar * (1 - z) / (1 - X(z)) * (p @ powers), L],
    {"qlib": [steady.pmf(range(count)) @ powers, steady.mean()]},
)
rows = [
    ["$\\pi_0$", steady.pmf(0), run.queue_length().pmf(0)],
    [f"$\\pi_{{{j}}}$", steady.pmf(j), run.queue_length().pmf(j)],
    ["$L$", L, run.queue_length().mean()],
]
report.table(
    "stationary",
    "The limits of Figures 1 to 3.",
    ["Quantity", "Computed", "Simulated"],
    rows,
    ".9g",
)

# %% [markdown]
# ## Figures 1 to 3
#
# The paper inverts its transforms by the Gaver–Stehfest formula, which needs them at $M$ real points only:
#
# $$f(t) \approx \frac{\ln 2}{t} \sum_{n=1}^M V_n\, \tilde f\Big(\frac{n \ln 2}{t}\Big). \tag{6.3}$$
#
# It does not say which $M$ it used. `qlib` instead inverts on a line in the complex plane, with an error estimate.


# %%
def V(M):
    """The weights of (6.3)."""
    h = M // 2
    return np.array(
        [
            (-1) ** (n + h)
            * sum(
                k ** (h + 1) * comb(h, k) * comb(2 * k, k) * comb(k, n - k)
                for k in range((n + 1) // 2, min(n, h) + 1)
            )
            / factorial(h)
            for n in range(1, M + 1)
        ]
    )


def stehfest_parts(transform, t, M):
    """The values of the transform in (6.3), with the factor in front."""
    return np.array([np.log(2) / t * transform(n * np.log(2) / t) for n in range(1, M + 1)])


def three_transforms(s):
    return np.array([pi_transform(0, s)[i], pi_transform(j, s)[i], L_transform(s)[i]])


def three_curves(model, t):
    """[figure, start, time] by a model or by its simulation."""
    laws = [model.transient(t, start) for start in i]
    return [
        [law.pmf(0) for law in laws],
        [law.pmf(j) for law in laws],
        [law.mean() for law in laws],
    ]


# %% [markdown]
# The shaded bands answer the doubt about the illegible laws. They span what happens if the upper half of the service laws is replaced, at the same means, by nearly constant times (Erlang with 8 phases) or by very variable ones (hyper-exponential with a squared coefficient of variation of 4).

# %%
smooth = not any(len(law.kinks) for law in queue.services)
offset = 0 if smooth else 0.37  # constant times make curves jump at round values
t = (np.arange(113) + offset) * last_time / 112
dots = t[8::16]


def variant(make):
    half = len(queue.services) // 2
    return queue.replace(
        services=[*queue.services[:half], *(make(law.mean()) for law in queue.services[half:])]
    )


# %% tags=["hide-input"]
regular = variant(lambda mean: qlib.Erlang(8, 8 / mean))
erratic = variant(lambda mean: qlib.HyperExponential([1 / 7, 6 / 7], [0.25 / mean, 2 / mean]))
curves = np.array([three_curves(model, t) for model in (queue, regular, erratic)])
simulated = three_curves(report.simulate(queue, 0.4), dots)
M = given.stehfest_terms
by_stehfest = np.stack(
    [np.tensordot(V(M), stehfest_parts(three_transforms, time, M), 1) for time in dots], axis=-1
)

labels = [r"$\pi_{i0}(t)$", rf"$\pi_{{i,{j}}}(t)$", r"$L(t \mid i)$"]
captions = [
    "The chance of an empty system",
    f"The chance of {j} customers",
    "The mean queue length",
]
for f, limit in enumerate([steady.pmf(0), steady.pmf(j), steady.mean()]):
    caption = f"**Figure {f + 1}.** {captions[f]}, from each start $i$. Lines are `qlib`, rings Gaver–Stehfest and dots the simulation. The grey line is the stationary limit."
    with report.figure(f"figure_{f + 1}", caption, height=3.6) as axes:
        for n, start in enumerate(i):
            axes.fill_between(
                t,
                curves[:, f, n].min(axis=0),
                curves[:, f, n].max(axis=0),
                color=COLOURS[n],
                alpha=0.12,
                linewidth=0,
            )
            curve(axes, t, curves[0, f, n], n, f"$i = {start}$")
            marks(
                axes, dots, by_stehfest[f, n].round(4 if f < 2 else 2), n, marker="o", markersize=7
            )
            marks(axes, dots, simulated[f][n], n, marker=".", fillstyle="full")
        if limit < np.inf:
            guide(axes, t[[0, -1]], [limit] * 2)
        axes.set(xlabel="$t$", ylabel=labels[f])

    exact, agreed = curves[0, f][:, 8::16], by_stehfest[f]
    if np.any(abs(agreed - exact) > 2e-3 * np.maximum(1, exact)):
        report.breaks_down(
            f"Figure {f + 1}", "Gaver–Stehfest is off by more than 0.002, as it is on steep curves"
        )
        agreed = None
    estimates = stack(simulated[f]) if f < 2 or np.inf > X3 else None
    report.claim(
        f"Figure {f + 1}",
        f"{captions[f].lower()} over time, by (6.3)",
        agreed,
        {"qlib": exact, "simulation": estimates},
        2e-3,
        assumed="The curves and two service laws are missing from our copy." * as_printed,
    )

# %% [markdown]
# ## Section 7: the virtual waiting time
#
# $U(t)$ is the time until everyone present at $t$ has left. It depends on *later* arrivals too, since they lengthen the queue and so change the service laws of those ahead. The observer is not counted in the queue. The paper tells three cases apart.

# %% tags=["hide-input"]
scenarios = {
    "(i) in the first service of a busy period": {
        0.5: "$u$: departure\nleaves 0",
        2.3: "$u + v$: $n$ arrive,\nservice starts",
    },
    "(ii) in a later service": {2.3: "$u$: departure leaves $n$,\nservice starts"},
    "(iii) idle": {2.3: "$u$: departure\nleaves 0"},
}
caption = "**Figure 4.** The three cases. By $t$, $n_0$ more have come. The wait is the rest $Z_1$ of this service and the services $Z_2, \\dots, Z_l$, with $l = n + n_0$."
with report.figure("figure_4", caption, rows=3, height=3.9) as panels:
    for axes, (title, events) in zip(panels, scenarios.items(), strict=True):
        busy = "idle" not in title
        guide(axes, [0, 10], [0, 0])
        for place, text in {**events, 4.6: "$t$"}.items():
            marks(axes, [place], [0], 0, marker="|", markersize=12, color="black")
            axes.text(place, -0.3, text, ha="center", va="top", fontsize=8.5)
        ends = [4.6, 5.8, 7.0, 8.2, 9.6] if busy else []
        for begin, end, text in zip(
            ends, ends[1:], ["$Z_1$", "$Z_2$", r"$\cdots$", "$Z_l$"], strict=False
        ):
            curve(axes, [begin + 0.04, end - 0.04], [0, 0], 0, linewidth=5, solid_capstyle="butt")
            axes.text((begin + end) / 2, 0.25, text, ha="center")
        axes.text(3.45, 0.25, "$n_0$ arrive" if busy else "no arrival", ha="center", fontsize=8.5)
        axes.set(xlim=(-0.3, 10), ylim=(-1.4, 0.8))
        axes.set_title(title, loc="left")
        axes.set_axis_off()

# %% [markdown]
# Summing over the cases gives the transform (7.7) in both $t$ and the wait, and its limit (7.9). Their nested sums (7.8) are a recursion in the numbers *ahead* of the observer and *behind*: with $N$ or more behind, only the common law is left. The arrivals before and after $t$ within one service have a joint generating function, whose coefficients we read off with an FFT.


# %%
def clearing(s, depth):
    """(7.8): [ahead, behind], the transform of the time to serve those ahead."""
    w = np.ones((depth, N + 1))
    for a in range(1, depth):
        for b in range(N + 1):
            few = A(a + b, s)[: N - b]
            w[a, b] = few @ w[a - 1, b:N] + (lst(S(a + b), s) - few.sum()) * w[a - 1, N]
    return w


@cache
def lst(law, s):
    return law.lst(s)


@cache
def interrupted(law, r, s):
    """[before, after]: the arrivals around an instant of service; the last column is N or more."""
    circle = 0.88 * np.exp(2j * np.pi * np.arange(256) / 256)
    before, after = r + lam - lam * X(circle)[:, None], s + lam - lam * X(np.append(circle, 1))
    joint = np.fft.fft((law.lst(before) - law.lst(after)) / (after - before), axis=0) / 256
    few = np.fft.fft(joint[:, :-1])[:, :N] / 256 / 0.88 ** np.arange(N)
    return (
        np.column_stack([few, joint[:, -1] - few.sum(axis=1)]).real
        / 0.88 ** np.arange(256)[:, None]
    )


def waiting_part(begun, r, w):
    """The sum in (7.7), or in (7.9) for r = 0, given the services begun with n = 1, 2, ... present."""
    return sum(
        weight * np.sum(interrupted(S(n), r, sharp)[: len(w) - n + 1] * w[n - 1 :])
        for n, weight in enumerate(begun, 1)
    )


# %% tags=["hide-input"]
sharp = 3.1 * lam + 2.3 / min(
    law.mean() for law in queue.services
)  # at this s, a few dozen ahead are enough
depth = 48
w = clearing(sharp, depth)
usable = w[-1].max() < 1e-10
if not usable:
    report.breaks_down("(7.7) and (7.9)", "their sums converge too slowly with these laws")
virtual = queue.virtual_waiting_time()
by_7_9 = steady.pmf(0) + lam * x_bar * waiting_part(
    p[0] * x[1 : depth + 1] + p[1 : depth + 1], 0.0, w
)
report.claim(
    "Figure 4, (7.8), (7.9)",
    "the stationary virtual wait, for any N",
    by_7_9 if usable else None,
    {
        "qlib": virtual.lst(sharp),
        "simulation": run.virtual_waiting_time().expect(lambda u: np.exp(-sharp * u)),
    },
)

# %% [markdown]
# At a finite time we invert (7.7) in $t$ by Gaver–Stehfest, and `qlib` inverts in both variables.


# %%
def by_7_7(r):
    begun = [services_begun(n, r)[start] for n in range(1, depth + 1)]
    return waiting_part(begun, r, w)


# %% tags=["hide-input"]
start, instant = i[len(i) // 2], dots[3]
observed = run.virtual_waiting_time(instant, start)
try:
    at_time = queue.virtual_waiting_time(instant, start)
    # Leave out the chance of no wait at all, which would dominate, and compare the rest as a ratio.
    exact = at_time.lst(sharp) - at_time.cdf(0)
    ratio = V(12) @ stehfest_parts(by_7_7, instant, 12) / exact
    agrees = usable and abs(ratio - 1) <= 5e-3
    if usable and not agrees:
        report.breaks_down("(7.7)", "Gaver–Stehfest is off by more than 0.5%")
    estimate = (
        observed.expect(lambda u: np.exp(-sharp * u) * (u > 0)) * (1 / exact)
        if exact > 1e-3
        else None
    )
    report.claim(
        "(7.1)–(7.7)",
        "the virtual wait at time t",
        ratio if agrees else None,
        {"qlib": 1, "simulation": estimate},
        5e-3,
    )
    rows = [["mean", at_time.mean(), observed.mean()]]
    if smooth and queue.built_in and N < 10:  # otherwise this double inversion takes minutes
        u = float(number(at_time.mean(), ".1g"))
        rows.append([f"$P(U \\le {u:g})$", at_time.cdf(u), observed.cdf(u)])
        report.check("The cdf of U(t)", {"qlib": rows[1][1], "simulation": rows[1][2]})
    report.table(
        "virtual_wait_at_t",
        f"The virtual wait at $t = {instant:g}$, from $i = {start}$.",
        ["Quantity", "qlib", "Simulated"],
        rows,
    )
except qlib.TooLargeError as error:
    report.breaks_down("(7.7)", f"this size is past `qlib` too ({error})")

# %% [markdown]
# The paper gives closed forms for two cases. For $N = 0$,
#
# $$\tilde W(s) = \frac{(1 - \beta)\, s}{s - \lambda + \lambda X(\tilde S(s))}, \tag{7.12}$$
#
# which for single arrivals is Pollaczek and Khinchine's formula. For $N = 1$, the law $S_1$ serves the last one ahead only if nobody arrives before that service starts. Most of (7.13) is illegible in our copy, so we rebuild it from the legible formula for $\tilde V$ before it, and from (7.14).


# %%
def by_7_13(S1, common, s):
    """The virtual wait for N = 1."""
    rho1, rho, a0 = lam * x_bar * S1.mean(), lam * x_bar * common.mean(), S1.lst(lam)
    p0 = (1 - rho) / (x_bar + (rho1 - rho) / a0)
    alone = p0 / a0  # p0 x1 + p1

    def remaining(z, s):
        """The sum of z^present times the transform of the rest of the service."""
        eta = lam - lam * X(z)
        P = (p0 * (X(z) - 1) * common.lst(eta) + alone * z * (S1.lst(eta) - common.lst(eta))) / (
            z - common.lst(eta)
        )  # (7.14)
        others = P - p0 * (1 - X(z)) - alone * z
        return (
            others * (common.lst(eta) - common.lst(s)) + alone * z * (S1.lst(eta) - S1.lst(s))
        ) / (s - eta)

    zeta, xi = common.lst(s), common.lst(lam + s)
    undisturbed = (remaining(xi, lam + s) - xi * alone * (a0 - S1.lst(lam + s)) / s) / xi**2
    return x_bar * p0 + lam * x_bar * (remaining(zeta, s) / zeta + (S1.lst(s) - zeta) * undisturbed)


# %% tags=["hide-input"]
common, points = S(N + 1), np.array([0.3, 1, 3]) / S(N + 1).mean()
plain = queue.replace(services=[common])
single = plain.replace(arrival_rate=lam * x_bar, batch=1)
report.claim(
    "(7.12)",
    "the virtual wait for N = 0",
    (1 - beta) * points / (points - lam + lam * X(common.lst(points))),
    {"qlib": plain.virtual_waiting_time().lst(points)},
)
report.claim(
    "(7.12)",
    "Pollaczek–Khinchine for single arrivals",
    (1 - beta) * points / (points - lam * x_bar * (1 - common.lst(points))),
    {"qlib": single.virtual_waiting_time().lst(points)},
)
report.claim(
    "(7.13), (7.14)",
    "the virtual wait for N = 1",
    by_7_13(S(1), common, points),
    {"qlib": queue.replace(services=[S(1), common]).virtual_waiting_time().lst(points)},
    assumed="Rebuilt from the formula for V, in whose second term we read S(s) where our copy shows S(λ + s).",
)

# %% [markdown]
# ## Beyond the paper
#
# ### How many terms should Gaver–Stehfest take?
#
# More terms cut the formula's own error, but the weights $V_n$ alternate and grow fast, so they magnify rounding. Where the two lines cross, more terms start to do harm.

# %% tags=["hide-input"]
terms = np.arange(2, 22, 2)
parts = np.stack([stehfest_parts(three_transforms, time, 20)[:, 0] for time in dots[::3]], axis=-1)
exact = curves[0, 0][:, 8::16][:, ::3]
errors = np.array([abs(np.tensordot(V(M), parts[:M], 1) - exact).max() for M in terms])
rounding = np.array([2e-16 * np.tensordot(abs(V(M)), abs(parts[:M]), 1).max() for M in terms])
with report.figure(
    "stehfest_error",
    "The largest error of (6.3) on Figure 1. We stop drawing it where rounding would make it differ between machines.",
) as axes:
    clean = errors > 100 * rounding
    curve(axes, terms[clean], coarse(errors[clean], 1e-12), 0, "error against qlib", marker="o")
    curve(axes, terms, coarse(rounding, 1e-16), 1, "rounding in double precision", marker="s")
    axes.set(xlabel="$M$", ylabel="error", yscale="log", xticks=terms)

# %% [markdown]
# ### How long does a real customer wait?
#
# The paper leaves the distribution of $U$ for general $N$ as too complicated. A real customer differs from its observer in two ways: it waits for part of its own batch, and its batch is counted, which moves the queue past thresholds.

# %% tags=["hide-input"]
waits = {
    "observer": (virtual, run.virtual_waiting_time()),
    "real customer": (queue.waiting_time(), run.waiting_time()),
}
typical = float(number(np.median(waits["real customer"][1].values) + S(1).mean(), ".1g"))
u = (np.arange(49) + offset) * typical / 16
with report.figure(
    "waiting_times", "The stationary waits. Lines are `qlib`, and markers the simulation."
) as axes:
    for n, (name, (law, sample)) in enumerate(waits.items()):
        cdf = law.cdf(u)
        curve(axes, u, cdf, n, name)
        marks(axes, u[::4], sample.cdf(u[::4]), n)
        report.check(
            f"The wait of the {name}", {"qlib": cdf[::4], "simulation": sample.cdf(u[::4])}, 1e-6
        )
    axes.set(xlabel="$x$", ylabel=r"$P(\mathrm{wait} \leq x)$", ylim=(0, 1))
rows = [[name, law.cdf(0), law.mean(), law.std()] for name, (law, _) in waits.items()]
report.table(
    "waiting_moments",
    "The stationary waits.",
    ["Who", "No wait", "Mean", "Standard deviation"],
    rows,
)

# %% [markdown]
# ### What does the control buy?
#
# A shorter service is a worse one, with fewer bits of voice. So the fair rival is a single law with the *same mean service* per customer. The thresholds spend their time when the queue is short, and save it when the queue is long. We compare with an exponential time of that mean, and with each of the queue's own laws alone.

# %% tags=["hide-input"]
spent = steady.sf(0) / (lam * x_bar)
rivals = {
    "the thresholds": queue,
    "one exponential law, same mean": queue.replace(services=[qlib.Exponential(1 / spent)]),
}
rivals |= {
    f"$S_{{{n}}}$ alone" if n <= N else "$S$ alone": queue.replace(services=[S(n)])
    for n in sorted({1, N // 2 + 1, N + 1})
}
rows = [
    [
        name,
        q.queue_length().sf(0) / (lam * x_bar),
        q.queue_length().mean(),
        q.waiting_time().mean(),
        q.queue_length().sf(3 * N + 2),
    ]
    if q.stable
    else [name, q.services[0].mean(), "overloaded", None, None]
    for name, q in rivals.items()
]
report.table(
    "control",
    "The thresholds against single laws.",
    ["Service", "Mean service", "Mean queue", "Mean wait", f"$P(\\text{{queue}} > {3 * N + 2})$"],
    rows,
    ".4g",
)

# %% [markdown]
# ## Scorecard

# %% tags=["hide-input"]
answers = {
    "Load": queue.load,
    "Mean number present": queue.queue_length().mean(),
    "Mean wait": queue.waiting_time().mean(),
}
report.table("answers", "The answers for your parameters.", ["Quantity", "Value"], answers.items())
report.scorecard()
