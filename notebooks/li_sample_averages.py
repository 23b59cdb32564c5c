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
# # Li: modified busy periods, control policies and the C/G/1/K queue
#
# J. Li, *Sample-average analyses of some generalizations of the M/G/1 queue*, Ph.D. dissertation, The University of Texas at Dallas, 1989.
#
# **The questions.** Chapter 2: how long do customers wait if the server starts late, and which rule for starting is the cheapest? Chapter 3: what does an arrival find in a finite buffer, if arrivals come in bursts?
#
# **Why it matters.** The answers come from counting along a sample path, with no transforms, and every term has a meaning.
#
# **What we found.** The theorems hold, but for a factor 2 in (2.26). The decomposition claimed for vacations combined with other features does not. The method of chapter 3 is right, but its worked example goes wrong where it solves for $\sigma$.

# %% tags=["hide-input"]
from math import factorial
from types import SimpleNamespace

import numpy as np
from matplotlib.colors import ListedColormap
from scipy import integrate, optimize, sparse, stats
from scipy.signal import fftconvolve, lfilter

import qlib
from qlib.numerics.quadrature import panels
from qlib.reproduction.figures import curve, guide, marks
from qlib.reproduction.report import Report
from qlib.reproduction.tables import Printed, number
from qlib.simulation import Sample, stack

# %% [markdown]
# ## The models
#
# In chapter 2, one server takes customers in order, and something delays the start of each busy period. The first customer may need an *exceptional service*. The server may need a *set-up*. It may take *vacations* until it returns to find someone. Or it may follow a *policy*, and start only when $N$ customers wait, when their work exceeds $D$, or at a look that it takes every $T$ units of time.
#
# In chapter 3, a hidden Markov chain drives the arrivals, and those who find $K$ present are lost.
#
# | Dissertation | Here | Meaning |
# | --- | --- | --- |
# | $T$, $1/\lambda$ | `interarrival` | the time between arrivals, and its mean |
# | $S$, $G$, $\mu$ | `service` | the service time, its cdf and its *mean* |
# | $S^1$, $V$ | `first_service` or `setup`, `vacation` | what delays a busy period |
# | $N$, $D$, $T$ | `NPolicy`, `DPolicy`, `TPolicy` | the thresholds |
# | $W$, $H$ | `waiting_time()` | the wait, and its cdf in the standard queue |
# | $\alpha = \lambda c_1 / c_2$ | `cost_ratio` | the cost of switching against that of waiting |
# | $\lambda_i$, $\nu_i$, $p_{ij}$ | `arrivals` | the hidden chain, as two matrices `d0` and `d1` |
# | $G$, $K$ | `limited_service`, `capacity` | the service and the room in chapter 3 |
# | $\alpha^j(x)$ | `seen_on_arrival(j, x)` | an arrival finds $j$ present, and at most $x$ of the service left |
#
# Chapter 2 has no numerical example, so that one is ours. The defaults for chapter 3 are the dissertation's.

# %% tags=["parameters"]
interarrival = {"law": "erlang", "k": 2, "rate": 1}
service = {"law": "exponential", "rate": 1}
first_service = {"law": "erlang", "k": 2, "rate": 1}
setup = {"law": "uniform", "low": 0, "high": 2}
vacation = {"law": "exponential", "rate": 0.5}
n_threshold = 4
d_threshold = None  # 3 mean services
t_threshold = None  # 3 mean interarrival times
cost_ratio = 10
arrivals = {"d0": [[-1, 0.1], [0.1, -2]], "d1": [[0.9, 0], [0, 1.9]]}
limited_service = {"law": "uniform", "low": 0, "high": 1}
capacity = 3
loss_target = 1e-9
customers = 1000000
seed = 1
output_dir = None

# %% tags=["hide-input"]
report = Report("li_sample_averages", globals())
given = report.parameters

standard = qlib.ModifiedStartQueue(interarrival=given.interarrival, service=given.service)
lam, mu, rho = 1 / given.interarrival.mean(), given.service.mean(), standard.load
N, D, T = given.n_threshold, given.d_threshold or 3 * mu, given.t_threshold or 3 / lam

# %% [markdown]
# ## Part I. Modified busy periods (chapter 2)
#
# ### Section 2.2: the standard queue, served last-come-first
#
# The work in the system does not depend on the order of service. So the dissertation lets each arrival interrupt whoever is being served. Then the interruptions of one service form a renewal process: the first comes after an interarrival time, and each later one after an idle period $I$ of the standard queue. Call their mean number within a time $t$ the renewal function $m_D(t)$. An arrival finds $j$ customers, with more than $x_1, \dots, x_j$ left to do, with probability
#
# $$\alpha_j(\mathbf x) = \alpha_0 \prod_{i=1}^j E\,m_D\big((S - x_i)^+\big), \qquad \alpha_0 = 1 - E\,m_D(S). \tag{2.4}$$
#
# Adding up what is left gives the wait's cdf $H$, which is (2.7). The dissertation takes $I$ as known. We find it by going round in a circle: $I$ gives $m_D$, which gives $H$, and $I$ is what an interarrival time has to spare over a wait and a service.
#
# Every law becomes masses on a grid, so these routes are good to about three decimals.

# %%
laws = [given.interarrival, given.service, given.first_service, given.setup, given.vacation]
span = max(12 * N / lam + 12 * D / rho, 12 * mu / (1 - rho), *(law.ppf(1 - 1e-7) for law in laws))
h = D / (np.ceil(D / max(mu / 100, span / 2**15)) + 0.5)  # D falls between two nodes
size = int(span / h)
halves = h * (np.arange(size) + 0.5)  # a cumulative sum of masses is the cdf at these times
unit = np.eye(1, size)[0]


def masses(law):
    return law.on_grid(h, size)


def tail(masses):
    return 1 - masses.cumsum()


def plus(*parts):
    """The convolution."""
    return fftconvolve(parts[0], plus(*parts[1:]))[:size] if len(parts) > 1 else parts[0]


def against(function, masses):
    """For each x, the sum over u of masses[u] function[x + u]."""
    return fftconvolve(function[::-1], masses)[:size][::-1]


def renewals(masses):
    """The sum of all convolution powers, from the 0th on."""
    total, power = unit, masses
    while power.sum() > 1e-12:
        total, power = total + plus(total, power), plus(power, power)
    return total


def interruptions(law, dm):
    """E m((law - x)^+) at x = 0, and its fall across each node: the numerators of Psi and F."""
    beyond = against(tail(masses(law)), dm)
    at_zero = beyond[0] + dm[1:] @ masses(law)[1:] / 2 + dm[0] * (masses(law)[0] - law.cdf(0))
    return at_zero, -np.diff(beyond, prepend=at_zero)


def standard_queue():
    """The idle period, the increments of m_D, and the wait (2.7), all as masses."""
    idle = masses(given.interarrival)
    for _ in range(200):
        dm = plus(masses(given.interarrival), renewals(idle))
        mean, falls = interruptions(given.service, dm)
        ladder = renewals(falls / max(mean, 1))
        spare, rest = interruptions(given.interarrival, plus(ladder, masses(given.service)))
        idle, before = rest / spare, idle
        if abs(idle - before).sum() < 1e-8:
            break
    return idle, dm, (1 - mean) * ladder


on_grid = h < min(law.mean() for law in laws) / 20 and rho < 0.95
renewal_ok = on_grid and not (
    len(given.interarrival.atoms.times) and any(len(law.atoms.times) for law in laws[1:])
)
if renewal_ok:
    idle, dm, H = standard_queue()
else:
    report.breaks_down(
        "Theorems 1 to 4",
        "our grid resolves neither such different scales of time, nor ties between constant times",
    )


def three_routes(item, what, q, by_paper, **notes):
    """Compare a wait's masses on the grid with qlib and the simulation, at its simulated quartiles."""
    sample = report.simulate(q).waiting_time()
    at = np.unique(
        np.minimum(np.quantile(sample.values, [0.3, 0.6, 0.9]) / h + 7, size - 1).astype(int)
    )
    routes = {"qlib": q.waiting_time().cdf(halves[at]), "simulation": sample.cdf(halves[at])}
    report.claim(
        item, what, None if by_paper is None else by_paper.cumsum()[at], routes, 1e-3, **notes
    )
    return q, sample, by_paper


# %% tags=["hide-input"]
waits = {
    "standard": three_routes(
        "(2.7)", "the wait in the standard queue", standard, H if renewal_ok else None
    )
}
if renewal_ok:
    at = np.searchsorted(idle.cumsum(), [0.3, 0.8])
    routes = {
        "qlib": standard.idle_period().cdf(halves[at]),
        "simulation": report.simulate(standard).idle_period().cdf(halves[at]),
    }
    report.check("The idle period", {**routes, "the grid": idle.cumsum()[at]}, 1e-3)
    with report.figure(
        "renewal_function",
        "What the theorems need. For Poisson arrivals the two laws would coincide, and $m_D$ would be the grey line.",
        columns=2,
    ) as (left, right):
        at = np.linspace(0, min(3 / lam / h, size - 1), 80).astype(int)
        curve(left, halves[at], idle.cumsum()[at].round(5), 0, "idle period $I$")
        curve(left, halves[at], given.interarrival.cdf(halves[at]), 1, "interarrival time $T$")
        curve(right, halves[at], dm.cumsum()[at].round(5), 2, "$m_D(t)$")
        guide(right, halves[at[[0, -1]]], lam * halves[at[[0, -1]]])
        left.set(xlabel="$t$", ylabel="cdf")
        right.set(xlabel="$t$", ylabel="mean interruptions")

# %% [markdown]
# #### Theorems 1 and 2: an exceptional first service
#
# Only the customer at the bottom of the pile changes. So its factor in (2.4) becomes $E\,m_D\big((S^1 - x_1)^+\big)$, and
#
# $$\alpha_0' = \frac{1 - E\,m_D(S)}{1 + E\,m_D(S^1) - E\,m_D(S)}. \tag{2.5}$$
#
# We test both product forms against a simulated queue that really is served last-come-first. Those who do not open a busy period then wait for what is left of the first service, with cdf $F$, plus a standard wait: $F * H$, which is (2.6).


# %%
def product_form(first, remaining):
    """(2.5), or (2.4) if the first service is an ordinary one; `remaining` is in grid steps."""
    factors = [interruptions(law, dm) for law in (first, given.service)]
    (mean_first, _), (mean, _) = factors
    empty = (1 - mean) / (1 + mean_first - mean)
    return empty * np.prod(
        [
            total - falls[:x].sum()
            for x, (total, falls) in zip(remaining, factors + factors[1:], strict=False)
        ]
    )


# %% tags=["hide-input"]
exceptional, by_theorem_2 = standard.replace(first_service=given.first_service), None
if renewal_ok:
    x = int(0.61 * mu / h)
    states = [[], [0], [x], [0, 0], [x, x // 2], [x // 2, 0, x]]
    for item, q in ("(2.2)–(2.4)", standard), ("Theorem 1", exceptional):
        run = report.simulate(q)
        seen = stack(
            run.seen_under_preemption(h * (np.array(state) - 0.5).clip(0)) for state in states
        )
        by_paper = [product_form(q.first_service or q.service, state) for state in states]
        report.claim(
            item, "the product form under preemption", by_paper, {"simulation": seen}, 1e-3
        )
    mean, falls = interruptions(given.first_service, dm)
    empty = product_form(given.first_service, [])
    by_theorem_2 = empty * unit + (1 - empty) * plus(falls / mean, H)
waits["exceptional first service"] = three_routes(
    "Theorem 2", "the wait with an exceptional first service", exceptional, by_theorem_2
)

# %% [markdown]
# #### Theorems 3 and 4: set-up times and vacations
#
# A set-up is the service of an artificial customer who is interrupted at once. So the renewal function $M$ of the idle periods alone replaces $m_D$, with one interruption at time 0, and the wait is $F_s * H$ by (2.9).
#
# Vacations are artificial services too. Cut out the time spent on real customers, and what remains is two independent renewal processes, as in Figure 1. So an arrival finds the vacation in equilibrium, and waits for its residual plus a standard wait.

# %% tags=["hide-input"]
caption = "**Figure 1.** The vacation that is left, with the service of real customers cut out. Each marker is a real busy period; all its customers find the same amount."
with report.figure("figure_1", caption, height=2.5) as axes:
    lengths = given.vacation.sample(9, rng=given.seed)
    ends = lengths.cumsum()
    interrupted = report.simulate(standard, 0.1).idle_period().values[:200].cumsum()
    interrupted = interrupted[interrupted < ends[-1]]
    curve(
        axes,
        np.column_stack([ends - lengths, ends]).ravel(),
        np.column_stack([lengths, 0 * lengths]).ravel(),
        0,
        "vacation left",
    )
    marks(
        axes,
        interrupted,
        ends[np.searchsorted(ends, interrupted)] - interrupted,
        1,
        "a real customer arrives",
    )
    axes.set(xlabel="time spent on vacation", ylabel="work")

by_theorem_3 = by_theorem_4 = None
if renewal_ok:
    mean, falls = interruptions(given.setup, renewals(idle))
    ever = renewals(idle)[0] * given.setup.cdf(0)  # a set-up of no length is still interrupted
    by_theorem_3 = plus((falls + ever * unit) / (mean + ever), H)
    residual = (
        np.convolve(tail(masses(given.vacation)), [0.5, 0.5])[:size] * h / given.vacation.mean()
    )
    by_theorem_4 = plus(residual, H)
waits["set-up"] = three_routes(
    "Theorem 3", "the wait with set-up times", standard.replace(setup=given.setup), by_theorem_3
)
waits["vacations"] = three_routes(
    "Theorem 4, Figure 1",
    "the wait with vacations",
    standard.replace(vacation=given.vacation),
    by_theorem_4,
)


# %% tags=["hide-input"]
def draw_waits(name, caption, waits):
    top = float(
        number(max(np.quantile(sample.values, 0.95) for _, sample, _ in waits.values()) + mu, ".1g")
    )
    at = np.linspace(0, min(top / h, size - 1), 61).astype(int)
    with report.figure(
        name, f"{caption} Lines are `qlib`, rings the theorems and dots the simulation."
    ) as axes:
        for i, (label, (q, sample, by_paper)) in enumerate(waits.items()):
            curve(axes, halves[at], q.waiting_time().cdf(halves[at]).round(4), i, label)
            marks(
                axes,
                halves[at[i::6]],
                sample.cdf(halves[at[i::6]]),
                i,
                marker=".",
                fillstyle="full",
            )
            if by_paper is not None:
                marks(
                    axes,
                    halves[at[i::6]],
                    by_paper.cumsum()[at[i::6]].round(4),
                    i,
                    marker="o",
                    markersize=7,
                )
        axes.set(xlabel="$x$", ylabel=r"$P(W \leq x)$", ylim=(-0.02, 1))


draw_waits("renewal_waits", "The waits under renewal arrivals.", waits)

# %% [markdown]
# ### Section 2.3: the D-, N- and T-policies
#
# From here on the arrivals are Poisson. A customer who comes while the server is off waits for the work ahead of it, and for some number $n$ of further arrivals, an Erlang time $E_n$. Later customers wait as in Theorem 2, with all the gathered work $U$ as one first service. If $G^{[n]}$ is the cdf of $n$ services, then summing (2.21) over the lengths of the off period gives
#
# $$\begin{gathered} E(K)\, P(W \le x) = \sum_{n \ge 0} \int_0^D E_n(x - y)\, \big(G^{[n]} - G^{[n+1]}\big)(D - y)\, d\big(1 + m(y)\big) \cr {} + \frac{\lambda\, E(U)}{1 - \rho}\, F * H(x), \end{gathered} \tag{2.21}$$
#
# where $m = \sum_{n \ge 1} G^{[n]}$, and $E(K) = (1 + m(D)) / (1 - \rho)$ customers make up a cycle. Under the N-policy this shrinks to (2.25). The T-policy is a vacation of constant length.

# %%
poisson = standard.replace(interarrival=qlib.Exponential(lam))
policies = {"D": qlib.DPolicy(D), "N": qlib.NPolicy(N), "T": qlib.TPolicy(T)}
under = {name: poisson.replace(policy=policy) for name, policy in policies.items()}
G, E, last = masses(given.service), masses(poisson.interarrival), int(D / h)
within_D = np.arange(size) <= last


def equilibrium(masses):
    """The tail as masses: the law of the residual, times the mean."""
    return h * np.convolve(tail(masses), [0.5, 0.5])[:size]


def powers(masses, count):
    out = [unit]
    while len(out) < count:
        out.append(plus(out[-1], masses))
    return out


def theorem_5():
    """(2.21)"""
    ahead = renewals(G) * within_D
    total, fold, erlang = (
        lam / (1 - rho) * plus(equilibrium(plus(ahead, G) * ~within_D), H_poisson),
        unit,
        unit,
    )
    while fold[: last + 1].sum() > 1e-10:
        exactly = np.pad((fold - plus(fold, G)).cumsum()[last::-1], (0, size - last - 1))
        total, fold, erlang = total + plus(ahead * exactly, erlang), plus(fold, G), plus(erlang, E)
    return total * (1 - rho) / ahead.sum()


def theorem_7():
    """(2.25)"""
    folds, erlangs = powers(G, N + 1), powers(E, N)
    gathering = sum(plus(folds[k - 1], erlangs[N - k]) for k in range(1, N + 1))
    return (1 - rho) / N * gathering + rho * plus(equilibrium(folds[N]) / (N * mu), H_poisson)


# %% tags=["hide-input"]
policy_ok = on_grid and not len(given.service.atoms.times) and 60 * mu > D
if policy_ok:
    H_poisson = (1 - rho) * renewals(lam * equilibrium(G))
    by_theorem = {
        "D": theorem_5(),
        "N": theorem_7(),
        "T": plus(equilibrium(masses(qlib.Deterministic(T))) / T, H_poisson),
    }
else:
    by_theorem = dict.fromkeys("DNT")
    report.breaks_down(
        "Theorems 5 to 7",
        "our grid resolves neither such different scales of time, nor the atoms of constant services",
    )
items = {"D": "Theorem 5", "N": "Theorem 7, (2.25)", "T": "Section 2.1"}
waits = {
    f"{name}-policy": three_routes(
        items[name], f"the wait under the {name}-policy", q, by_theorem[name]
    )
    for name, q in under.items()
}
draw_waits("policy_waits", f"The waits for $D = {D:g}$, $N = {N}$ and $T = {T:g}$.", waits)

rows = [
    [name, law.mean(), law.std(), law.moment(3), q.customers_per_cycle()]
    for name, q in under.items()
    for law in [q.waiting_time()]
]
report.table(
    "policy_moments",
    "The moments of the wait.",
    ["Policy", "Mean", "Standard deviation", "Third moment", "Customers per cycle"],
    rows,
    ".7g",
)

# %% [markdown]
# #### The means
#
# Each policy adds something to the standard mean wait $E(W_M)$:
#
# $$\begin{gathered} E(W) - E(W_M) \cr {} = \frac{1}{1 + m(D)} \Big[\int_0^D t\, dm(t) + \frac{1 - \rho}{\lambda} \int_0^D m(D - t)\, dm(t) + \frac{1 - \rho}{\lambda}\, m(D)\Big], \end{gathered} \tag{2.22}$$
#
# $$E(W) - E(W_M) = \frac{N - 1}{\lambda}. \tag{2.26}$$
#
# Our copy defines $m$ with its sum starting at $n = 0$, but (2.22) needs $n = 1$. And (2.26) needs $2\lambda$: on average a customer waits for only half of the other $N - 1$. The costs in section 2.4 use the right value.


# %%
def extra_wait(dm, step, rho):
    """The bracket of (2.22) and 1 + m(D), for every D on a grid, in units of the mean service."""
    m = dm.cumsum()
    folded = fftconvolve(m, dm)[: len(dm)]
    return (step * np.arange(len(dm)) * dm).cumsum() + (1 - rho) / rho * (folded + m), 1 + m


W_M = poisson.waiting_time().mean()
tame = (
    poisson.waiting_time().moment(3) < np.inf
)  # otherwise a simulated mean has no honest interval


def mean_routes(q, **others):
    """The mean wait in mean services, by each route."""
    estimate = report.simulate(q).waiting_time().mean() * (1 / mu) if tame else None
    return {"qlib": q.waiting_time().mean() / mu, **others, "simulation": estimate}


# %% tags=["hide-input"]
if policy_ok:
    from_0, from_1 = (
        W_M / mu + np.divide(*extra_wait(renewals(G) - start * unit, h / mu, rho))[last]
        for start in (0, 1)
    )
    routes = mean_routes(under["D"], **{"the sum from n = 1": from_1})
    report.claim(
        "Theorem 6, (2.22)",
        "the mean wait under the D-policy, in mean services",
        from_0,
        routes,
        1e-3,
        erratum="The sum that defines m(t) must start at n = 1, not 0.",
    )
routes = mean_routes(under["N"], **{"the mended formula": (W_M + (N - 1) / (2 * lam)) / mu})
report.claim(
    "(2.26)",
    "the mean wait under the N-policy, in mean services",
    (W_M + (N - 1) / lam) / mu,
    routes,
    erratum="It needs 2λ for λ, which may be the scan.",
)

# %% [markdown]
# On the way, (2.15a) gives the mean of a service that exceeds a threshold by itself. Its integral runs to $\infty$ in our copy, which would leave no overshoot at all. It should end at the threshold.

# %% tags=["hide-input"]
threshold = 0.47 * mu
nodes, weights = panels(np.append(given.service.edges[given.service.edges < threshold], threshold))
printed, mended = (
    threshold + (mu - area) / given.service.sf(threshold)
    for area in (mu, np.sum(weights * given.service.sf(nodes)))
)
drawn = given.service.sample(200_000, rng=given.seed)
routes = {
    "the mended formula": mended / mu,
    "simulation": Sample(drawn[drawn > threshold] / mu, 0.95).mean(),
}
if tame:
    report.claim(
        "(2.15a)",
        "the mean of a service beyond a threshold",
        printed / mu,
        routes,
        erratum="The upper limit is D, not ∞; this may be the scan.",
    )

# %% [markdown]
# #### Do vacations just add a residual?
#
# After Theorem 4, the dissertation extends it to vacations combined with any of the other features: the wait would be that of the queue without vacations, plus a residual vacation. But the argument of Figure 1 needs the vacations to leave the rest of the queue alone, and here they do not. Customers who gather during a vacation count towards a policy's threshold, and share one set-up.

# %% tags=["hide-input"]
V = given.vacation
combinations = {
    "the N-policy": under["N"],
    "the D-policy": under["D"],
    "set-up times": standard.replace(setup=given.setup),
    "an exceptional first service": exceptional,
}
rows = []
for name, without in combinations.items():
    both = without.replace(vacation=V)
    estimate = report.simulate(both).waiting_time()
    if both.waiting_time().rough_moments(3)[3] < np.inf:
        what, claimed = "mean wait", without.waiting_time().mean() + V.moment(2) / (2 * V.mean())
        found, estimate, scale = both.waiting_time().mean(), estimate.mean(), 1 / mu
    else:  # a heavy tail: compare transforms at s = lambda
        what, claimed = (
            "transform of the wait",
            without.waiting_time().lst(lam) * (1 - V.lst(lam)) / (lam * V.mean()),
        )
        found, estimate, scale = (
            both.waiting_time().lst(lam),
            estimate.expect(lambda w: np.exp(-lam * w)),
            1,
        )
    rows.append([name, what, claimed, found, estimate])
    routes = {"qlib": found * scale, "simulation": estimate * scale}
    report.claim(
        "After Theorem 4",
        f"vacations with {name} add a residual to the {what}",
        claimed * scale,
        routes,
        1e-4,
        erratum="The decomposition does not extend to this combination.",
    )
report.table(
    "decomposition",
    "The claimed decomposition.",
    ["Vacations with", "Quantity", "Claimed", "qlib", "Simulated"],
    rows,
    ".5g",
)

everything = under["D"].replace(first_service=given.first_service, setup=given.setup, vacation=V)
report.check(
    "All features at once",
    {
        "qlib": everything.waiting_time().lst(lam),
        "simulation": report.simulate(everything).waiting_time().expect(lambda w: np.exp(-lam * w)),
    },
    1e-6,
)

# %% [markdown]
# ### Section 2.4: which policy is the cheapest?
#
# Each switching on and off costs $c_1$, and each unit of waiting $c_2$. The cost per customer is $c_1 / E(K) + c_2 E(W)$, which is (2.27). We measure it in units of $c_2 / \lambda$, and leave out the standard wait, which no policy changes. For exponential service, with $d = D / \mu$ and $t = \lambda T$,
#
# $$\begin{gathered} C(D) = \frac{\alpha (1 - \rho) + d^2 / 2 + (1 - \rho)\, d}{1 + d}, \cr C(N) = \frac{\alpha (1 - \rho)}{N} + \frac{N - 1}{2}, \cr C(T) = \frac{\alpha (1 - \rho)}{t} + \frac{t}{2}. \end{gathered} \tag{2.29}$$
#
# With $A = \sqrt{1 + 2(1 - \rho)(\alpha - 1)}$ and $B = \sqrt{2\alpha(1 - \rho)}$, the optima are $d^* = A - 1$ by (2.32), and $N^* = t^* = B$ by (2.37). They cost $A - \rho$, $B - 1/2$ and $B$, by (2.34) to (2.36).


# %%
def cost(name, x, rho, alpha):
    """(2.29), and its likes for the other policies."""
    start = alpha * (1 - rho)
    if name == "D":
        return (start + x**2 / 2 + (1 - rho) * x) / (1 + x)
    return start / x + (x - (name == "N")) / 2


def A(rho, alpha):
    return np.sqrt(1 + 2 * (1 - rho) * np.maximum(alpha - 1, 0))  # D* = 0 unless (2.33b) holds


def B(rho, alpha):
    return np.sqrt(2 * alpha * (1 - rho))


def least_cost(name, rho, alpha):
    """By a numerical search, for real thresholds."""
    return optimize.minimize_scalar(
        lambda x: cost(name, x, rho, alpha), bounds=(1e-9, 10 + 2 * alpha), options={"xatol": 1e-10}
    )


def whole_N_cost(rho, alpha):
    return np.minimum(
        *(
            cost("N", np.maximum(round_to(B(rho, alpha)), 1), rho, alpha)
            for round_to in (np.floor, np.ceil)
        )
    )


# %% tags=["hide-input"]
alpha = given.cost_ratio
markovian = poisson.replace(service=qlib.Exponential(1 / mu))
prices, base = {"switching": alpha, "waiting": lam}, lam * markovian.waiting_time().mean()
kinds = {"D": (qlib.DPolicy, mu), "N": (qlib.NPolicy, 1), "T": (qlib.TPolicy, 1 / lam)}
best = {name: markovian.best_policy(kind, **prices) for name, (kind, _) in kinds.items()}

x = np.linspace(0.05, 1, 96) * np.ceil(2 * B(rho, alpha) + 2)
dots = np.unique(np.ceil(x[::12]))
with report.figure(
    "costs",
    r"The cost of each policy for exponential service. Lines are (2.29), markers `qlib`, and stars its optima; that of $N$ is whole.",
) as axes:
    for i, (name, (kind, scale)) in enumerate(kinds.items()):
        exact = [
            markovian.replace(policy=kind(d * scale)).cost_per_customer(**prices) - base
            for d in dots
        ]
        report.claim(
            "(2.27)–(2.29)" if name == "D" else "Section 2.4",
            f"the cost of the {name}-policy",
            cost(name, dots, rho, alpha),
            {"qlib": exact},
            1e-7,
        )
        curve(axes, x, cost(name, x, rho, alpha), i, f"{name}-policy")
        marks(axes, dots, exact, i)
        marks(
            axes,
            [round(best[name].policy.threshold / scale, 2)],
            [round(best[name].cost - base, 4)],
            i,
            marker="*",
            markersize=12,
            fillstyle="full",
        )
    axes.set(
        xlabel=r"threshold: $D / \mu$, $N$ or $\lambda T$",
        ylabel=r"added cost, in $c_2 / \lambda$",
        ylim=(0.8 * min(whole_N_cost(rho, alpha), A(rho, alpha) - rho), 1.8 * B(rho, alpha)),
    )

report.claim(
    "(2.30)–(2.33)",
    "the best D",
    A(rho, alpha) - 1,
    {"qlib": best["D"].policy.threshold / mu},
    1e-3,
)
if alpha > 1:
    report.claim("(2.34)", "its cost", A(rho, alpha) - rho, {"qlib": best["D"].cost - base}, 1e-7)
report.claim(
    "(2.35)", "the least cost of the T-policy", B(rho, alpha), {"qlib": best["T"].cost - base}, 1e-7
)
search = least_cost("N", rho, alpha)
report.claim(
    "(2.36), (2.37)",
    "the best real N and its cost",
    [B(rho, alpha), B(rho, alpha) - 0.5],
    {"a numerical search": [search.x, search.fun]},
    1e-6,
)
report.check(
    "The best whole N", {"qlib": best["N"].cost - base, "rounding N*": whole_N_cost(rho, alpha)}
)

if np.inf > W_M:
    optima = [poisson.best_policy(kind, **prices) for kind, _ in kinds.values()]
    rows = [
        [name, optimum.policy.threshold, optimum.cost - lam * W_M]
        for name, optimum in zip(kinds, optima, strict=True)
    ]
    report.table(
        "optima",
        f"The optima that `qlib` finds for the given service law, `{given.service}`.",
        ["Policy", "Threshold", "Added cost"],
        rows,
        ".4g",
    )

# %% [markdown]
# The dissertation then compares the optima, which we test over a range of loads and cost ratios. Its (2.38) has the right sign but not the right value; in our units the difference is
#
# $$C(D^*) - C(T^*) = -\frac{(1 - \rho)^2 + 2\rho B}{A + B + \rho}.$$
#
# By (2.39), the D-policy beats the N-policy if $1/2 < \rho < 2.5 + 2\sqrt{4\alpha^2 - 3\alpha} - 4\alpha$. That upper bound is right, and $N^* \ge 1$ implies it. The text has the implication the other way round, and drops the $-4\alpha$ in repeating the bound.

# %% tags=["hide-input"]
loads, ratios = (v.ravel() for v in np.meshgrid([0.15, 0.45, 0.55, 0.8, 0.93], [1.5, 2, 10, 100]))
a, b = A(loads, ratios), B(loads, ratios)
searched = {
    name: [least_cost(name, *point) for point in zip(loads, ratios, strict=True)] for name in kinds
}
least = {name: np.array([found.fun for found in results]) for name, results in searched.items()}

routes = {
    "a numerical search": least["D"] - least["T"],
    "the mended formula": -((1 - loads) ** 2 + 2 * loads * b) / (a + b + loads),
}
report.claim(
    "(2.38)",
    "the D-policy's gain over the T-policy",
    -(loads * (1 - loads) ** 2 + b) / (a + b),
    routes,
    erratum="The sign, and so the conclusion, stands.",
)
report.claim(
    "(2.39)",
    "its gain over the N-policy",
    (1 - 2 * loads) / 2 * (1 - 2 / (a + b)),
    {"a numerical search": least["D"] - least["N"]},
)
bound = 2.5 + 2 * np.sqrt(4 * ratios**2 - 3 * ratios) - 4 * ratios
report.claim(
    "After (2.39)",
    "the loads at which D beats a real N",
    (loads > 0.5) & (loads < bound),
    {"a numerical search": least["D"] < least["N"]},
    0,
)
inside = loads < bound
routes = {
    "(2.37)": b[inside] >= 1,
    "a numerical search": np.array([found.x for found in searched["N"]])[inside] >= 1,
}
report.claim(
    "After (2.39)",
    "the upper bound on ρ implies that the best N is at least 1",
    True,
    routes,
    0,
    erratum="It is the converse that holds.",
)

# %% [markdown]
# With constant services of length $C$, the D-policy is an N-policy. Our copy gives $N = \lfloor C / D \rfloor + 1$, with the fraction upside down.

# %% tags=["hide-input"]
constant = poisson.replace(service=qlib.Deterministic(mu), policy=qlib.DPolicy(2.5 * mu))
routes = {
    "qlib": constant.customers_per_cycle() * (1 - rho),
    "simulation": report.simulate(constant).customers_per_cycle() * (1 - rho),
}
report.claim(
    "Section 2.4",
    "the N that matches D = 2.5 C",
    np.floor(1 / 2.5) + 1,
    routes,
    erratum="It is ⌊D/C⌋ + 1; this may be the scan.",
)

# %% [markdown]
# ### Beyond the paper
#
# #### What if $N$ must be whole?
#
# The dissertation treats $N$ as real, and concludes that the D-policy wins just when $\rho \ge 1/2$. A real server cannot wait for half a customer. Rounding costs the N-policy something, and hands the D-policy stripes of lighter load. The T-policy never wins.

# %% tags=["hide-input"]
edges = np.linspace(0, 1, 81), np.geomspace(1, 100, 81)
map_loads, map_ratios = np.meshgrid(
    (edges[0][1:] + edges[0][:-1]) / 2, np.sqrt(edges[1][1:] * edges[1][:-1])
)
by_N = {
    "real $N \\geq 1$": cost("N", np.maximum(B(map_loads, map_ratios), 1), map_loads, map_ratios),
    "whole $N$": whole_N_cost(map_loads, map_ratios),
}
with report.figure(
    "winner",
    "The cheapest policy for exponential service: D where dark, N where light.",
    columns=2,
    sharey=True,
) as maps:
    for axes, (title, rival) in zip(maps, by_N.items(), strict=True):
        winner = np.argmin(
            [rival, A(map_loads, map_ratios) - map_loads, B(map_loads, map_ratios)], axis=0
        )
        axes.pcolormesh(
            *edges,
            winner,
            cmap=ListedColormap(["#F3D9B1", "#0072B2", "black"]),
            vmin=0,
            vmax=2,
            rasterized=True,
        )
        axes.text(0.12, 55, "N", fontsize=14)
        axes.text(0.8, 55, "D", fontsize=14, color="white")
        axes.set(title=title, xlabel=r"load $\rho$", yscale="log")
    maps[0].set(ylabel=r"cost ratio $\alpha$")

light = qlib.ModifiedStartQueue(interarrival=qlib.Exponential(0.45), service=qlib.Exponential(1))
by_work, by_count = (
    light.best_policy(kind, switching=2, waiting=0.45).cost for kind in (qlib.DPolicy, qlib.NPolicy)
)
routes = {"qlib": by_work < by_count, "the closed forms": A(0.45, 2) - 0.45 < whole_N_cost(0.45, 2)}
report.claim(
    "Section 2.4",
    "whether D beats a whole N at ρ = 0.45, α = 2",
    0.45 >= 0.5,
    routes,
    0,
    erratum="The rule ρ ≥ 1/2 holds only for real N.",
)

# %% [markdown]
# #### Does the closing conjecture hold?
#
# The chapter ends by conjecturing that, for any service law, the D-policy tends to win in heavy traffic and the N-policy in light traffic. We minimise (2.28) over $D$ for five laws of mean 1, against the best whole $N$, and check the cost at one optimum of each with `qlib`.

# %% tags=["hide-input"]
shapes = {
    "constant": qlib.Deterministic(1),
    "Erlang": qlib.Erlang(3, 3),
    "uniform": qlib.Uniform(0, 2),
    "hyper-exponential": qlib.HyperExponential([1 / 7, 6 / 7], [0.25, 2]),
    "lognormal": qlib.Mixture([1], [stats.lognorm(1, scale=np.exp(-0.5))]),
}
loads, ratios, step = np.arange(0.025, 1, 0.05), np.geomspace(3, 100, 12), 0.01
gains, rows = {}, []
for name, law in shapes.items():
    on_grid_law = law.on_grid(step, 2400)
    dm_law = lfilter(on_grid_law, np.eye(1, 2400)[0] - on_grid_law, np.eye(1, 2400)[0])
    curves = {load: extra_wait(dm_law, step, load) for load in loads}
    costs = np.array(
        [
            [(ratio * (1 - load) + load * curves[load][0]) / curves[load][1] for load in loads]
            for ratio in ratios
        ]
    )
    gains[name] = (whole_N_cost(loads, ratios[:, None]) - costs.min(axis=-1)).round(6)
    rows.append(
        [
            name,
            *(
                f"{np.mean(gains[name][:, part] > 0):.0%}"
                for part in np.split(np.arange(len(loads)), 4)
            ),
        ]
    )

    q = qlib.ModifiedStartQueue(interarrival=qlib.Exponential(loads[12]), service=law)
    at = np.argmin(costs[5, 12].round(9))
    exact = (
        q.replace(policy=qlib.DPolicy(step * (at + 0.5))).cost_per_customer(
            switching=ratios[5], waiting=loads[12]
        )
        - loads[12] * q.waiting_time().mean()
    )
    report.check(f"(2.28), {name}", {"qlib": exact, "the grid": costs[5, 12, at]}, 1e-4)

with report.figure(
    "conjecture",
    r"What the best D-policy saves over the best N-policy, averaged over cost ratios from 3 to 100. Above the grey line, D wins.",
) as axes:
    guide(axes, [0, 1], [0, 0])
    for i, (name, gain) in enumerate(gains.items()):
        curve(axes, loads, gain.mean(axis=0).round(4), i, name)
    axes.set(xlabel=r"load $\rho$", ylabel=r"saving, in $c_2 / \lambda$")
report.table(
    "conjecture_shares",
    "How often the D-policy wins, over those cost ratios.",
    ["Service", r"$\rho < 1/4$", "to $1/2$", "to $3/4$", "to $1$"],
    rows,
)

varied = [gain for name, gain in gains.items() if name != "constant"]
report.claim(
    "The closing conjecture",
    "on average N wins below ρ = 1/4 and D above 3/4, for four laws",
    True,
    {"(2.28) minimised": [gain[:, :5].mean() < 0 < gain[:, -5:].mean() for gain in varied]},
    0,
)
report.claim(
    "Section 2.4",
    "with constant services the two policies tie",
    0.0,
    {"(2.28) minimised": abs(gains["constant"]).max()},
    1e-6,
)

# %% [markdown]
# ## Part II. The C/G/1/K queue (chapter 3)
#
# A hidden chain moves among a few phases. The matrix $D_1$ holds the rates of the moves that bring an arrival, and $D_0$ those of the others. The dissertation's example is a Poisson stream whose rate switches between two values; its method works for any such pair of matrices, and so do the steps below.

# %% tags=["hide-input"]
limited = qlib.FiniteMarkovQueue(
    arrivals=given.arrivals, service=given.limited_service, capacity=given.capacity
)
limited_run, K = report.simulate(limited), given.capacity
as_printed = report.unchanged("arrivals", "limited_service", "capacity")

with report.figure(
    "limited_path",
    "A simulated path. Whoever arrives while it is on the grey line is lost.",
    height=2.2,
) as axes:
    instants, present = limited_run.path(90)
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1)
    guide(axes, instants[[0, -1]], [K, K])
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# ### Section 3.3: the procedure
#
# **Step 1.** Let $P_{ij}(n, t)$ be the chance of $n$ arrivals within $t$, with the phase going from $i$ to $j$. As matrices,
#
# $$P'(n, t) = D_0\, P(n, t) + D_1\, P(n - 1, t), \tag{3.16}$$
#
# and their sum $P(t)$ obeys (3.22). We solve these numerically, which works for any eigenvalues; the closed form follows below.


# %%
def slope(q, P):
    """(3.16) for P[..., n, :, :], and (3.22) for the last of them, which is P(t)."""
    d0, d1 = q.arrivals.d0, q.arrivals.d1
    feeding = np.concatenate([0 * P[..., :1, :, :], P[..., :-2, :, :], P[..., -1:, :, :]], axis=-3)
    return d0 @ P + d1 @ feeding


def extent(q):
    """The fastest rate, the time up to which we integrate, and the number of counts n that we keep."""
    rate, times = -q.arrivals.d0.diagonal().min(), q.service.edges
    end = min(
        times[np.flatnonzero(times * q.service.sf(times) > 1e-13 * q.service.mean())[-1] + 1],
        3000 / rate,
    )
    return rate, end, int(min(q.capacity + 1, rate * end + 10 * np.sqrt(rate * end) + 20))


def step_1(q):
    """P as a function of an array of times."""
    (_, end, count), phases = extent(q), len(q.arrivals.d0)
    start = np.zeros((count + 1, phases, phases))
    start[[0, -1]] = np.eye(phases)  # (3.14)
    solution = integrate.solve_ivp(
        lambda _, y: slope(q, y.reshape(start.shape)).ravel(),
        (0, end),
        start.ravel(),
        "DOP853",
        dense_output=True,
        rtol=1e-12,
        atol=1e-14,
    )
    return lambda t: solution.sol(t).T.reshape(len(t), *start.shape)


# %% [markdown]
# **Step 2.** Averaging over a service gives $a^n = \int P(n, t)\, dG(t)$ by (3.4), and their sum $a$. We integrate by parts, so that $G$ needs no density. The phase at the next arrival has the law $Q = (-D_0)^{-1} D_1$, which solves (3.13).
#
# **Step 3.** Just after a service starts, $i = 0, \dots, K - 2$ customers wait; the state $0'$ marks a service that opens a busy period. With $n$ arrivals, $i$ goes to $i - 1 + n$, but at most to $K - 2$, and below 0 means $0'$. The stationary law $\sigma$ of this chain solves (3.3).


# %%
def quadrature(q, shift=0.0):
    """Nodes and weights that resolve both P(t) and G(t + shift)."""
    rate, end, _ = extent(q)
    times = q.service.edges[q.service.edges > 1e-9 * q.service.mean()]
    edges = np.concatenate([times, times - shift, np.linspace(0, end, int(rate * end / 3) + 2)])
    return (values.ravel() for values in panels(np.unique(edges.clip(0, end)), 10))


def step_2(q, P):
    """(3.4) and (3.21), with a as the last entry; and Q."""
    t, w = quadrature(q)
    a = P(np.zeros(1))[0] + np.tensordot(w * q.service.sf(t), slope(q, P(t)), 1)
    return a, np.linalg.solve(-q.arrivals.d0, q.arrivals.d1)


def chain(K, a, Q):
    """The matrix of (3.3), with (3.20) for its last column of blocks. Block 0 is the state 0'."""
    blocks = []
    for block in range(K):
        i = max(block - 1, 0)
        own = a[: min(K - 1 - i, len(a) - 1)]
        blocks += [(block, i + n, part) for n, part in enumerate(own)] + [
            (block, K - 1, a[-1] - own.sum(axis=0))
        ]
    row, column, values = map(np.array, zip(*blocks, strict=True))
    values[column == 0] = values[column == 0] @ Q
    return sparse.bsr_array(
        (values, column, np.searchsorted(row, np.arange(K + 1))), shape=(K * len(Q),) * 2
    ).tocsr()


def step_3(matrix, phases):
    """sigma[block, phase]"""
    states = matrix.shape[0]
    system = sparse.vstack(
        [(matrix.T - sparse.eye_array(states)).tocsr()[1:], sparse.csr_array(np.ones((1, states)))]
    )
    return sparse.linalg.spsolve(system.tocsc(), np.eye(1, states, states - 1)[0]).reshape(
        -1, phases
    )


# %% [markdown]
# **Step 4.** In a service that starts in phase $m$, the mean number of arrivals who follow $n$ others and find at most $x$ left is
#
# $$\theta_m^n(x) = \int_0^\infty \big[G(t + x) - G(t)\big] \sum_r \big(P(n, t) D_1\big)_{mr}\, dt, \tag{3.9}$$
#
# and (3.23) is their sum $\theta_m(x)$.
#
# **Steps 5 and 6.** A service sees $E(N) = \sum \sigma\, \theta(\infty)$ arrivals by (3.29), of whom $\sum_m \beta_m$ are lost by (3.26). Then
#
# $$\begin{gathered} \alpha^K(\infty) = \frac{(1 - \sum \sigma^{0'}) \sum \beta}{E(N) - \sum \sigma^{0'} \sum \beta}, \cr \alpha^0 = \big(1 - \alpha^K(\infty)\big) \sum \sigma^{0'}, \cr \alpha^j(x) = \frac{1 - \alpha^0}{E(N)} \sum_{i,m} \sigma_m^i\, \theta_m^{j-1-i}(x). \end{gathered} \tag{3.10, 3.11}$$


# %%
def step_4(q, P, x):
    """theta[n, m], with the sum over n last. Far out, arrivals come at their long-run rate."""
    (t, w), G = quadrature(q, x if x < np.inf else 0), q.service
    ending = w * (G.sf(t) - G.sf(t + x))
    theta = np.tensordot(ending, P(t), 1) @ q.arrivals.d1.sum(axis=1)
    u, v = panels(np.append(G.edges[G.edges < x], min(x, G.edges[-1])))
    theta[-1] += q.arrivals.rate * (np.sum(v * G.sf(u)) - ending.sum())
    return theta


def found_by_phase(sigma, theta):
    """[j - 1, m]: the sums in (3.10b), and in (3.25) for j = K. Negative indices give no term."""
    K, waiting = len(sigma), np.vstack([sigma[:2].sum(axis=0), sigma[2:]])
    below = np.column_stack(
        [np.convolve(waiting[:, m], theta[:-1, m])[: K - 1] for m in range(sigma.shape[1])]
    )
    return np.vstack([below, sigma.sum(axis=0) * theta[-1] - below.sum(axis=0)])


def procedure(q, P, sigma=None):
    """All six steps. A given sigma replaces step 3."""
    a, Q = step_2(q, P)
    matrix, theta = chain(q.capacity, a, Q), step_4(q, P, np.inf)
    sigma = step_3(matrix, len(Q)) if sigma is None else sigma
    beta, EN, opening = (
        found_by_phase(sigma, theta)[-1],
        sigma.sum(axis=0) @ theta[-1],
        sigma[0].sum(),
    )
    terms = (1 - opening) * beta.sum(), opening * beta.sum()
    loss = (
        terms[0] / (EN - terms[1]) if q.capacity > 1 else EN / (1 + EN)
    )  # (3.11a) is 0/0 for K = 1
    empty = (1 - loss) * opening  # (3.10a)

    def alpha(x):
        """alpha^0, alpha^1(x), ..., alpha^K(x)"""
        return np.append(
            empty, (1 - empty) / EN * found_by_phase(sigma, step_4(q, P, x)).sum(axis=1)
        )

    return SimpleNamespace(
        q=q,
        P=P,
        a=a,
        Q=Q,
        matrix=matrix,
        sigma=sigma,
        theta=theta,
        beta=beta,
        EN=EN,
        terms=terms,
        loss=loss,
        empty=empty,
        alpha=alpha,
    )


def within_reach(q):
    """Whether the tables fit, and P(t) has settled by the time at which we cut a heavy tail."""
    (rate, end, count), d0, d1 = extent(q), q.arrivals.d0, q.arrivals.d1
    slowest = np.sort(-np.linalg.eigvals(d0 + d1).real)[1:].min(initial=q.arrivals.rate / 2)
    settled = end * q.service.sf(end) < 1e-9 * q.service.mean() or (
        slowest * end > 25 and q.arrivals.rate * end > 4 * count + 100
    )
    return (
        settled
        and (rate * end + 500) * count * d0.size < 1e6
        and q.capacity * count * d0.size < 2e6
    )


# %% tags=["hide-input"]
steps, half = None, given.limited_service.mean()
shown = np.unique(np.linspace(0, min(K, 12), 4).round().astype(int))
if within_reach(limited):
    steps = procedure(limited, step_1(limited))
else:
    report.breaks_down(
        "Section 3.3.2", "its tables are too large, or the tail of the service is too long for them"
    )

for what, x in (
    ("what an arrival finds", np.inf),
    ("the same, jointly with the service that is left", half),
):
    routes = {
        "qlib": [limited.seen_on_arrival(j, x) for j in shown],
        "simulation": stack(limited_run.seen_on_arrival(j, x) for j in shown),
    }
    report.claim("(3.3)–(3.11), (3.25)–(3.29)", what, steps and steps.alpha(x)[shown], routes, 1e-7)

# %% [markdown]
# #### The closed form of step 1
#
# The dissertation solves (3.16) by hand. Each eigenvalue $\gamma$ of $D_0$ contributes $e^{\gamma t}$ times a polynomial of degree $n$, whose coefficients follow from (3.19). We compute them by that recursion, and again as residues of the transform $\big((s - D_0)^{-1} D_1\big)^n (s - D_0)^{-1}$.


# %%
def by_recursion(d0, d1, count):
    """The eigenvalues, and C[n, eigenvalue, power of t], each a matrix."""
    gamma, vectors = np.linalg.eig(d0)
    gamma, vectors = np.sort_complex(gamma), vectors[:, np.argsort(gamma + 0j)]
    inverse, own = np.linalg.inv(vectors), np.arange(len(d0))
    C = np.zeros((count, len(d0), count + 1, *d0.shape), complex)
    for n in range(count):
        forcing = inverse @ d1 @ vectors @ C[n - 1] * (n > 0)
        for g, power in np.ndindex(len(d0), n):
            p, others = n - 1 - power, own != g
            C[n, g, p, others] = (forcing[g, p] - (p + 1) * C[n, g, p + 1])[others] / (
                gamma[g] - gamma[others, None]
            )
            C[n, g, p + 1, g] = forcing[g, p, g] / (p + 1)
        C[n, own, 0, own] = inverse * (n == 0) - C[n, :, 0].sum(axis=0)
    return np.real_if_close(gamma), np.real_if_close(vectors @ C[:, :, :count], 1e4)


def by_residues(d0, d1, count, gamma):
    radius = (
        abs(gamma - gamma[:, None])[~np.eye(len(gamma), dtype=bool)].min(initial=abs(gamma).max())
        / 2
    )
    circle = radius * np.exp(2j * np.pi * np.arange(64) / 64)
    resolvent = np.linalg.inv((gamma[:, None] + circle)[..., None, None] * np.eye(len(d0)) - d0)
    transforms = np.array(
        [np.linalg.matrix_power(resolvent @ d1, n) @ resolvent for n in range(count)]
    )
    return np.einsum(
        "ngkij,pk->ngpij", transforms, [circle ** (p + 1) / factorial(p) / 64 for p in range(count)]
    )


def closed_form(q, count):
    """P as a function of times, like step_1, from the coefficients."""
    d0, d1 = q.arrivals.d0, q.arrivals.d1
    (gamma, C), (rates, whole) = by_recursion(d0, d1, count), by_recursion(d0 + d1, d1, 1)

    def P(t):
        counted = np.einsum(
            "ngpij,tg,tp->tnij", C, np.exp(np.outer(t, gamma)), t[:, None] ** np.arange(count)
        )
        return np.concatenate(
            [counted, np.einsum("ngij,tg->tnij", whole[:, :, 0], np.exp(np.outer(t, rates)))],
            axis=1,
        ).real

    return P


# %% tags=["hide-input"]
d0, d1 = given.arrivals.d0, given.arrivals.d1
gamma = np.sort_complex(np.linalg.eigvals(d0))
if abs(np.diff(gamma)).min(initial=np.inf) > 0.05 * abs(gamma).max():
    gamma, C = by_recursion(d0, d1, 3)
    units = abs(gamma).max() ** -np.arange(3.0)[:, None, None]
    report.claim(
        "(3.17)–(3.19)",
        "the coefficients of P(n, t)",
        C * units,
        {"the residues": by_residues(d0, d1, 3, gamma) * units},
    )
    report.table(
        "eigenvalues",
        "The eigenvalues of $D_0$.",
        ["", r"$\gamma$"],
        list(enumerate(gamma, 1)),
        ".7g",
    )
else:
    report.breaks_down(
        "(3.17)–(3.19)",
        "the closed form needs eigenvalues that are well apart, so step 1 stays numerical",
    )

# %% [markdown]
# The dissertation remarks that complex eigenvalues cannot occur, since probabilities cannot oscillate about zero. But they can oscillate about something positive. Three phases in a cycle are enough, and the procedure handles them.

# %% tags=["hide-input"]
cycle = qlib.MarkovArrivals.modulated(
    [0.5, 1, 2], np.roll(np.eye(3), 1, axis=1) * 3 - 3 * np.eye(3)
)
b, c, d = np.poly(cycle.d0)[1:]
routes = {
    "the eigenvalues": np.isreal(np.linalg.eigvals(cycle.d0)).all(),
    "the discriminant": 18 * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * c**3 - 27 * d**2 >= 0,
}
report.claim(
    "Section 3.3.1",
    "the eigenvalues are always real",
    True,
    routes,
    0,
    erratum="Three phases in a cycle have a complex pair.",
)
q = qlib.FiniteMarkovQueue(arrivals=cycle, service=qlib.Uniform(0, 1), capacity=4)
report.check(
    "Three phases in a cycle",
    {"qlib": q.loss_probability(), "the closed form": procedure(q, closed_form(q, 4)).loss},
)

# %% [markdown]
# ### Section 3.3.3: the worked example, number by number
#
# We run the procedure twice, on the numerical solution and on the closed form, and set every printed number beside the result. A number of ours is **bold** where the print differs by more than its rounding.
#
# Coefficients are in the dissertation's order. For $P_{ij}(n, t)$ that is $1, t, t^2$ times $e^{\gamma_1 t}$, then the same for $\gamma_2$. For $\theta^n$ and $\alpha^j$ it is $1, x, e^{-\gamma_1 x}, e^{-\gamma_2 x}, x e^{-\gamma_1 x}, x e^{-\gamma_2 x}, x^2, e^{0.2x}$, and for $\theta_m$ it is $1, x, x^2, e^{0.2x}$. Matrices are read by rows.


# %%
def basis(x):
    return np.column_stack(
        [x**0, x, *(x**p * np.exp(-g * x) for p in (0, 1) for g in gamma), x**2, np.exp(0.2 * x)]
    )


def example(s, C):
    """Every printed quantity, by stage, from one run of the procedure."""
    x = (1 - np.cos(np.linspace(0, np.pi, 16))) / 2
    values, used = (
        np.array([step_4(s.q, s.P, point) for point in x]),
        [[0, 1, 2, 3], [0, 1, 2, 3, 4, 5], [0, 1, 6, 7]],
    )
    theta = np.zeros((8, 3, 2))  # [term, n = 0, 1 or all, phase]
    for n, terms in enumerate(used):
        theta[terms, n] = np.linalg.lstsq(basis(x)[:, terms], values[:, [0, 1, -1][n]])[0]
    factor, blocks = (1 - s.empty) / s.EN, s.matrix.toarray().reshape(3, 2, 3, 2)
    alpha = factor * np.array([found_by_phase(s.sigma, term).sum(axis=1) for term in theta]).T
    rates, whole = by_recursion(d0 + d1, d1, 1)
    return {
        "the eigenvalues, and P(t)": {
            "eigenvalues": gamma,
            **{f"P1{j + 1}(t)": whole[0, ::-1, 0, 0, j] for j in (0, 1)},
            "exponent of P(t)": rates[0],
        },
        **{
            f"P({n}, t)": {
                f"P{i + 1}{j + 1}({n},t)": C[n, :, : n + 1, i, j].real
                for j in (0, 1)
                for i in (0, 1)
            }
            for n in range(3)
        },
        "a and Q": {"a": s.a[-1], "Q": s.Q},
        "a⁰ and a¹": {"a⁰": s.a[0], "a¹": s.a[1]},
        "a²": {"a²": s.a[2]},
        "the system for σ": {
            name: blocks[i, :, j]
            for name, i, j in [
                ("0 → 0′", 1, 0),
                ("0 → 0", 1, 1),
                ("0 → 1", 1, 2),
                ("1 → 0", 2, 1),
                ("1 → 1", 2, 2),
            ]
        },
        "σ": dict(zip(["σ⁰′", "σ⁰", "σ¹"], s.sigma, strict=True)),
        "θ(x)": {
            f"θ{'₁₂'[m]}{['⁰', '¹', ''][n]}(x)": theta[used[n], n, m]
            for n in range(3)
            for m in (0, 1)
        },
        "θ(1)": {"θ⁰(1)": s.theta[0], "θ¹(1)": s.theta[1], "θ(1)": s.theta[-1]},
        "β and E(N)": {"β": s.beta, "terms of (3.11a)": s.terms, "E(N)": s.EN},
        "α⁰ and the loss": {"α⁰": s.empty, "α³(1)": s.loss},
        "α^j(x)": {
            "weights of θ": factor
            * np.array([s.sigma[:2].sum(axis=0), s.sigma[2], s.sigma.sum(axis=0)]),
            **{f"α{'¹²³'[j]}(x)": alpha[j, : 4 + 2 * j] for j in range(3)},
        },
    }


def flat(stage):
    return np.concatenate([np.ravel(values) for values in stage.values()])


# %% tags=["hide-input"]
if as_printed:
    text = report.printed("example")
    stages = (
        example(steps, by_residues(d0, d1, 3, gamma)),
        example(procedure(limited, closed_form(limited, 3)), C),
    )
    rows = []
    for stage in stages[0].values():
        for name, values in stage.items():
            places = 6 if name == "eigenvalues" else 4
            printed, ours = (
                Printed(text[name]),
                [number(value, f".{places}f") for value in np.ravel(values)],
            )
            ours = [
                f"**{cell}**" if wrong else cell
                for cell, wrong in zip(ours, printed.differs(np.ravel(values)), strict=True)
            ]
            rows.append(
                [
                    name,
                    ", ".join(text[name]),
                    ", ".join(ours),
                    number(abs(printed.values - np.ravel(values)).max(), ".4f"),
                ]
            )
    report.table(
        "worked_example",
        "The worked example.",
        ["Quantity", "Printed", "Ours", "Largest gap"],
        rows,
    )

# %% [markdown]
# Read down the last column. The early stages carry the rounding of a hand calculation, and slips in $P(2, t)$ and $a^2$ that nothing later uses. The coefficients of the system for $\sigma$ are right to about $10^{-4}$. Then the gap leaps: **the printed $\sigma$ does not solve the printed system.** Two checks pin the error there. Solving the printed system gives our $\sigma$. And feeding the printed $\sigma$ to the remaining steps gives the printed answer.

# %% tags=["hide-input"]
if as_printed:
    to_opening, stay, up, down, full = (
        np.reshape(text[name], (2, 2)).astype(float) for name in stages[0]["the system for σ"]
    )
    printed_system = np.block(
        [[to_opening, stay, up], [to_opening, stay, up], [0 * down, down, full]]
    )
    resolved = step_3(sparse.csr_array(printed_system), 2)
    printed_sigma = np.array([text[name] for name in stages[0]["σ"]], dtype=float)
    misled = procedure(limited, steps.P, printed_sigma)
    sigmas = {"printed": printed_sigma, "the printed system, solved": resolved, "ours": steps.sigma}
    rows = [
        [name, *sigma.ravel(), s.empty, s.loss]
        for name, sigma in sigmas.items()
        for s in [procedure(limited, steps.P, sigma)]
    ]
    header = [
        r"Source of $\sigma$",
        *(rf"$\sigma_{m}^{{{i}}}$" for i in ("0'", "0", "1") for m in (1, 2)),
        r"Gives $\alpha^0$",
        r"Gives $\alpha^3$",
    ]
    report.table("sigma", "Where the example goes wrong.", header, rows, ".4f")
    report.check("The printed system", {"ours": steps.sigma, "its solution": resolved}, 3e-4)
    report.check(
        "The steps after sigma",
        {
            "the print": [float(text[name][0]) for name in ("α⁰", "α³(1)")],
            "from the printed sigma": [misled.empty, misled.loss],
        },
        1e-3,
    )

    causes = {
        "σ": "The printed σ does not solve the printed system.",
        **dict.fromkeys(["β and E(N)", "α⁰ and the loss", "α^j(x)"], "It follows from σ."),
    }
    for what, stage in stages[0].items():
        cells = [cell for name in stage for cell in text[name]]
        printed = Printed(cells)
        slip = (
            "That is rounding."
            if abs(printed.values - flat(stage)).max() < 3.5e-4
            else "A slip with little effect on the answer."
        )
        routes = {"the numerical solution": flat(stage), "the closed form": flat(stages[1][what])}
        if what == "α⁰ and the loss":
            routes |= {
                "qlib": limited.queue_length("arrival").pmf([0, K]),
                "simulation": limited_run.queue_length("arrival").pmf([0, K]),
            }
        report.claim("Example 3.3.3", what, printed, routes, 1e-6, erratum=causes.get(what, slip))

# %% [markdown]
# One more limit is off. In (3.20), the last block of (3.3) is $a$ minus the $a^n$ that stay below $K - 2$. For $i = 0$ those are $n = 0, \dots, K - 2$, but the printed sum runs over $n = 1, \dots, K$. The worked example uses the right ones. The limits of (3.10b) and (3.25) are right if $\theta^n$ is zero for negative $n$, as the procedure above shows.

# %% tags=["hide-input"]
if as_printed:
    many = limited.replace(capacity=30)
    a, _ = step_2(many, step_1(many))
    routes = {
        "the tail (3.3c) summed": a[K - 1 : -1].sum(axis=0),
        "the mended sum": a[-1] - a[: K - 1].sum(axis=0),
    }
    report.claim(
        "(3.20)",
        "the last block of the chain",
        a[-1] - a[1 : K + 1].sum(axis=0),
        routes,
        erratum="The sum should run over j = −1, …, K − 3.",
    )

# %% [markdown]
# #### What an arrival finds, and how long it waits
#
# An admitted customer who finds $j$ present waits for the rest of one service and $j - 1$ whole ones:
#
# $$P(W \le x) = \frac{1}{1 - \alpha^K(\infty)} \Big[\alpha^0 + \sum_{j=1}^{K-1} \int_0^x G^{[j-1]}(x - t)\, d\alpha^j(t)\Big]. \tag{3.1}$$


# %%
def by_3_1(x, alphas):
    """On an even grid x from 0, with alpha^j(x) as columns."""
    service, fold, total = (
        given.limited_service.on_grid(x[1], len(x)),
        np.eye(1, len(x))[0],
        alphas[:, 0],
    )
    for j in range(1, min(K, 300)):
        total, fold = (
            total + np.convolve(alphas[:, j], fold)[: len(x)],
            np.convolve(fold, service)[: len(x)],
        )
    return total / (1 - steps.loss)


# %% tags=["hide-input"]
x = np.linspace(0, 2 * half, 41)
alphas = steps and np.array([steps.alpha(point) for point in np.linspace(0, 4 * half, 81)])
caption = (
    r"$\alpha^j(x)$. Lines are `qlib`, and rings the procedure."
    + as_printed
    * " The printed final formulas, in grey, put too few customers in the longer queues."
)
with report.figure("seen_on_arrival", caption) as axes:
    for i, j in enumerate(shown[1:]):
        curve(axes, x, limited.seen_on_arrival(j, x), i, f"$j = {j}$")
        if steps:
            marks(axes, x[::4], alphas[:41:4, j].round(5), i, marker="o")
        if as_printed:
            terms = np.array(text[f"α{'¹²³'[j - 1]}(x)"], dtype=float)
            guide(axes, x, basis(x)[:, : len(terms)] @ terms, "as printed")
    axes.set(xlabel="$x$", ylabel=r"$\alpha^j(x)$")

x = np.linspace(0, 4 * half, 81)
wait, estimate = limited.waiting_time().cdf(x), limited_run.waiting_time().cdf(x[::8])
by_paper = steps and by_3_1(x, alphas)[::8]
if steps and abs(by_paper - wait[::8]).max() > 2e-3 and not as_printed:
    by_paper = report.breaks_down("(3.1)", "our grid is too coarse for this service law")
with report.figure(
    "limited_wait",
    "The wait of an admitted customer. The line is `qlib`, rings are (3.1) and dots the simulation.",
    height=2.8,
) as axes:
    curve(axes, x, wait.round(5))
    marks(axes, x[::8], estimate, marker=".", fillstyle="full")
    if by_paper is not None:
        marks(axes, x[::8], by_paper.round(4), marker="o", markersize=7)
    axes.set(xlabel="$x$", ylabel=r"$P(W \leq x)$")
report.claim(
    "(3.1)",
    "the waiting time",
    by_paper,
    {"qlib": wait[::8], "simulation": estimate},
    2e-3,
    assumed="Our copy integrates against dα^j(x); we read dα^j(t).",
)

# %% [markdown]
# ### Section 3.3.4: no integrals for two kinds of service
#
# If $G$ is a combination of exponentials, every integral above is a value of the transform $\mathcal P(n, s)$, which solves the linear system (3.38). The weights may be negative. If $G$ is Erlang, the integrals are derivatives of $\mathcal P$, which solve the same system with another right side:
#
# $$a^n = \sum_k \xi_k \mu_k \mathcal P(n, \mu_k), \qquad a^n = \frac{\mu^k (-1)^{k-1}}{(k - 1)!}\, \mathcal P^{(k-1)}(n, \mu). \tag{3.34, 3.42}$$


# %%
def transforms(s, count, orders):
    """(3.38) and (3.39): [i, n] holds (-s)^i / i! times the i-th derivative, with the sum over n last."""
    out, identity = np.zeros((orders, count + 1, *d0.shape)), np.eye(len(d0))
    for i, n in np.ndindex(orders, count + 1):
        total = n == count
        right = s * out[i - 1, n] if i else identity * (n == 0 or total)
        out[i, n] = np.linalg.solve(
            s * identity - d0 - total * d1, right + (0 < n < count) * d1 @ out[i, n - 1]
        )
    return out


def exponential_scheme(law, count, x):
    """(3.34) to (3.37)"""
    parts = [
        (weight, rate, transforms(rate, count, 1)[0])
        for weight, rate in zip(law.weights, law.rates, strict=True)
    ]
    return sum(w * rate * P for w, rate, P in parts), sum(
        w * -np.expm1(-rate * x) * P for w, rate, P in parts
    ) @ d1.sum(axis=1)


def erlang_scheme(law, count, x):
    """(3.42) to (3.46)"""
    P = transforms(law.rate, count, law.k)
    return law.rate * P[-1], np.tensordot(
        stats.poisson.sf(law.k - 1 - np.arange(law.k), law.rate * x), P, 1
    ) @ d1.sum(axis=1)


# %% tags=["hide-input"]
schemes = [
    (
        "(3.33)–(3.39)",
        "hyper-exponential service",
        exponential_scheme,
        qlib.HyperExponential([0.25, 0.75], np.array([0.4, 2]) / half),
    ),
    (
        "(3.33)–(3.39)",
        "the same with a negative weight",
        exponential_scheme,
        qlib.HyperExponential([2, -1], np.array([1.5, 3]) / half),
    ),
    ("(3.41)–(3.46)", "Erlang service", erlang_scheme, qlib.Erlang(3, 3 / half)),
]
for item, what, scheme, law in schemes:
    q = limited.replace(service=law, capacity=min(K, 5))
    (a, theta), P = scheme(law, extent(q)[2], half), within_reach(q) and step_1(q)
    sigma = step_3(chain(q.capacity, a, np.linalg.solve(-d0, d1)), len(d0))
    lost = found_by_phase(sigma, scheme(law, len(a) - 1, np.inf)[1])[
        -1
    ].sum()  # for each one served
    report.check(
        f"The loss with {what}", {"qlib": q.loss_probability(), "the scheme": lost / (1 + lost)}
    )
    if P:
        report.claim(
            item,
            f"a and θ for {what}",
            np.append(a, theta),
            {"the general scheme": np.append(step_2(q, P)[0], step_4(q, P, half))},
        )

masses_of = [
    integrate.quad(lambda y, k=k: np.exp(-y) * y**2 / factorial(k), 0, np.inf)[0] for k in (3, 2)
]
routes = {"qlib": qlib.Erlang(3, 1).cdf(100), "(k − 1)! for k!": masses_of[1]}
report.claim(
    "(3.40)",
    "the total mass of the Erlang law with k = 3",
    masses_of[0],
    routes,
    erratum="The later formulas have the right factorial.",
)

# %% [markdown]
# ### Beyond the paper: how much room is enough?
#
# A linear solver gives $\sigma$ to about sixteen *decimals*, so the procedure cannot see a loss much below $10^{-15}$. `qlib` never subtracts, and keeps nine *digits* however small the loss is. That shows what bursts cost: they change the slope of the curve, so the room that they need grows with the target.


# %%
def room_for(q, loss):
    """The smallest capacity that meets a loss, if 4096 or less does."""
    reachable = (
        loss > 1 - 1 / q.load
        and q.replace(capacity=4096 if q.service.built_in else 1024).loss_probability() <= loss
    )
    return q.smallest_capacity(loss) if reachable else None


# %% tags=["hide-input"]
streams = {
    "these arrivals": limited,
    "Poisson at the same rate": limited.replace(
        arrivals=qlib.MarkovArrivals.poisson(given.arrivals.rate)
    ),
}
targets = sorted({1e-3, given.loss_target, 1e-30}, reverse=True)
rooms = {name: [room_for(q, target) for target in targets] for name, q in streams.items()}
with report.figure("loss", "The share of customers lost. The grey line is the target.") as axes:
    for i, (name, q) in enumerate(streams.items()):
        capacities = np.unique(np.linspace(1, rooms[name][-1] or 200, 40).round().astype(int))
        curve(
            axes,
            capacities,
            [max(q.replace(capacity=k).loss_probability(), 1e-40) for k in capacities],
            i,
            name,
        )
    guide(axes, [1, max(room[-1] or 200 for room in rooms.values())], [given.loss_target] * 2)
    axes.set(xlabel="capacity $K$", ylabel="loss", yscale="log")

rows = [[name, *(room or "out of reach" for room in found)] for name, found in rooms.items()]
report.table(
    "smallest_capacity",
    "The smallest $K$ that meets a loss.",
    ["Arrivals", *(f"{target:g}" for target in targets)],
    rows,
)

# %% [markdown]
# ## Scorecard

# %% tags=["hide-input"]
answers = {
    "Mean wait, chapter 2": standard.waiting_time().mean(),
    "Loss, chapter 3": limited.loss_probability(),
}
report.table("answers", "The answers for your parameters.", ["Quantity", "Value"], answers.items())
report.scorecard()
