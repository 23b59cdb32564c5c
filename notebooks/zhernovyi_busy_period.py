# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Zhernovyi, Kopytko and Zhernovyi: the busy period with limited room
#
# Yu. Zhernovyi, B. Kopytko and K. Zhernovyi, "The busy period for the $M^\theta/G/1/m$ system with service time dependent of the queue length". Our copy gives no journal or year.
#
# **The question.** A server with a finite buffer speeds up or slows down with its queue. Once it starts, how long until it is next idle, and how many are present meanwhile?
#
# **Why it matters.** The answer comes from a recurrence, with no linear system to solve, for any service laws.
#
# **What we found.** Theorem 1 holds. Equation (9) and Theorem 2 lack one factor, which matters whenever a batch can fill the system. In floating point, the recurrence loses all its digits as the buffer grows.

# %%
from functools import cache
from math import fsum
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

import qlib
from qlib.reproduction.figures import coarse, curve, guide, marks
from qlib.reproduction.report import Report
from qlib.reproduction.tables import number
from qlib.simulation import stack

# %% [markdown]
# ## The model
#
# This is the queue of Choi et al. with $m$ places to wait. Batches arrive in a Poisson stream; a batch fills what room there is, and its other customers are lost. The number present when a service starts chooses its law.
#
# | Paper | Here | Meaning |
# | --- | --- | --- |
# | $\lambda$ | `arrival_rate` | batches per unit of time |
# | $a_n$ | `batch` | the chance that a batch has $n$ customers |
# | $F_n$, $f_n(s)$ | `services` | the law of a service that starts with $n$ present, and its transform |
# | $m + 1$ | `capacity` | the most customers present |
# | $\tau(m)$ | `busy_period()` | the time until the system is empty |
# | $\varphi_n(t, k)$, $\Phi_n(s, k)$ | `busy_queue_length(t, k, start=n)` | $k$ present at $t$ and not yet emptied; its transform |
#
# **The paper has no numerical example, so this one is ours.** We chose it so that a batch can exceed $m$.

# %% tags=["parameters"]
arrival_rate = 1
batch = {1: 0.5, 2: 0.3, 5: 0.2}
services = [
    {"law": "exponential", "rate": 1.5},
    {"law": "exponential", "rate": 2},
    {"law": "exponential", "rate": 3},
]
capacity = 4
customers = 1000000
seed = 1
output_dir = None

# %%
report = Report("zhernovyi_busy_period", globals())
given = report.parameters
queue = qlib.DependentServiceQueue(
    arrival_rate=given.arrival_rate,
    batch=given.batch,
    services=given.services,
    capacity=given.capacity,
)
run = report.simulate(queue)
lam, m = queue.arrival_rate, queue.capacity - 1

with report.figure(
    "sample_path",
    "A simulated path. Each shaded stretch is a busy period, and the grey line is the capacity.",
    height=2.4,
) as axes:
    instants, present = run.path(70)
    axes.fill_between(instants, present, step="post", color="0.88")
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1)
    guide(axes, instants[[0, -1]], [m + 1] * 2)
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# ## The arrivals within a service: (1)
#
# Let $\eta(x)$ count the customers who arrive in a time $x$. The paper needs two sequences for each service law, one for its end and one for the time within it:
#
# $$\begin{gathered} f_n(s)\, p_{n,i-1}(s) = \int_0^\infty e^{-sx} P\{\eta(x) = i\}\, dF_n(x), \cr q_{ni}(s) = \int_0^\infty e^{-sx} P\{\eta(x) = i\}\, \bar F_n(x)\, dx. \end{gathered} \tag{1}$$
#
# Only the product $f_n p_{n,i-1}$ ever occurs, so we store that as `A[n, i]`. A bar means the sum of a tail. We compare transforms at $s = \lambda$, and multiply them by $s$ so that no unit of time remains.


# %%
def ingredients(m, s):
    """The sequences of (1) for n = 0, ..., m + 1; row 0 is a placeholder."""
    a, unit = queue.batch.head(m + 2), np.eye(1, m + 2)[0]

    @cache
    def of(law):
        counts = np.zeros(m + 2)
        for weight in np.trim_zeros(law.poisson_weights(lam, m + 2, s), "b")[::-1]:
            counts = (
                np.convolve(counts, np.trim_zeros(a, "b") if a.any() else [0])[: m + 2]
                + weight * unit
            )
        return law.lst(s), counts, lfilter([1], (lam + s) * unit - lam * a, unit - counts)

    laws = [queue.services[min(max(n, 1), len(queue.services)) - 1] for n in range(m + 2)]
    f, A, q = map(np.array, zip(*map(of, laws), strict=True))
    return SimpleNamespace(m=m, s=s, a=a, f=f, A=A, q=q)


def filling(d, n):
    """f_n times the tail of p in (3): the service ends with the system full."""
    return d.f[n] - fsum(d.A[n, : d.m - n + 1])


def source(d, n):
    """f_(n)(s, k, m) for k = 0, ..., m + 1: the time during the first service."""
    before_full = d.q[n, : d.m + 1 - n]
    return np.concatenate([np.zeros(n), before_full, [(1 - d.f[n]) / d.s - fsum(before_full)]])


s = lam
data = ingredients(m, s)

# %% [markdown]
# ## The equations, solved directly: (3)
#
# Either $t$ falls within the first service, or that service ends and the process starts afresh:
#
# $$\Phi_n = f_n \sum_{j=0}^{m-n} p_{n,j-1} \Phi_{n+j-1} + f_n \bar p_{n,m-n} \Phi_m + f_{(n)}, \qquad 1 \le n \le m, \tag{3}$$
#
# with $\Phi_0 = 0$. This is a linear system, and a computer can simply solve it.


# %%
def directly(d):
    """(3) and (4): Phi[n, k] for n = 0, ..., m."""
    step = np.zeros((d.m + 1, d.m + 1))
    for n in range(1, d.m + 1):
        step[n, n - 1 :] = [*d.A[n, : d.m - n + 1], filling(d, n)]
    sources = [np.zeros(d.m + 2), *(source(d, n) for n in range(1, d.m + 1))]
    return np.linalg.solve(np.eye(d.m + 1) - step, sources)


def by_qlib(start):
    return np.pad(queue.transient_transform(s, start, busy=True), (0, m + 2))[: m + 2]


# %%
Phi = directly(data)
tried = sorted({1, (m + 1) // 2, m})
report.claim(
    "(1)–(4)",
    "the equations for the transforms",
    s * Phi[tried],
    {"qlib": [s * by_qlib(n) for n in tried]},
)

# %% [markdown]
# ## The paper's method: (5) and Theorem 1
#
# The queue falls by one at a time, so equation $n$ can be solved for $\Phi_{n-1}$. Working down from $\Phi_m$ expresses everything through it, with coefficients
#
# $$\mathcal R_{n,1} = \frac{1}{f_{n+1} p_{n+1,-1}}, \qquad \mathcal R_{n,j+1} = \mathcal R_{n,1} \Big(\mathcal R_{n+1,j} - f_{n+1} \sum_{i=0}^{j-1} p_{n+1,i}\, \mathcal R_{n+1+i,j-i}\Big). \tag{5}$$
#
# Then Theorem 1 reads
#
# $$\Phi_n = \Big(\mathcal R_{n,m-n} - \sum_{i=1}^{m-n} \mathcal R_{ni} f_{n+i} \bar p_{n+i,m-n-i}\Big) \Phi_m - \sum_{i=1}^{m-n} \mathcal R_{ni} f_{(n+i)}, \tag{6}$$
#
# and $\Phi_0 = 0$ fixes $\Phi_m$, which is (7). We take $\mathcal R_{m,0} = 1$, which the paper leaves unsaid.


# %%
def resolvent(d):
    """(5): R[n, j]."""
    R = np.zeros((d.m + 1, d.m + 1))
    R[d.m, 0] = 1
    for n in reversed(range(d.m)):
        R[n, 1] = 1 / d.A[n + 1, 0]
        for j in range(1, d.m - n):
            i = np.arange(j)
            R[n, j + 1] = R[n, 1] * (R[n + 1, j] - fsum(d.A[n + 1, i + 1] * R[n + 1 + i, j - i]))
    return R


def theorem_1(d, sources):
    """(6) and (7), for one number f_(n) for each n = 1, ..., m."""
    R, fills = resolvent(d), [filling(d, n) for n in range(1, d.m + 1)]
    factor = np.array(
        [R[n, d.m - n] - fsum(R[n, 1 : d.m - n + 1] * fills[n:]) for n in range(d.m + 1)]
    )
    offset = np.array([fsum(R[n, 1 : d.m - n + 1] * sources[n:]) for n in range(d.m + 1)])
    return factor * (offset[0] / factor[0]) - offset


def size_of_terms(d):
    """The largest coefficient of (5), or infinity if they overflow or there are too many."""
    with np.errstate(all="ignore"):
        try:
            return np.nan_to_num(abs(resolvent(d)).max(), nan=np.inf) if d.m <= 150 else np.inf
        except (OverflowError, ValueError):
            return np.inf


# %%
usable = size_of_terms(data) < 1e6
if usable:
    sources = np.array([source(data, n) for n in range(1, m + 1)])
    by_theorem = np.column_stack([theorem_1(data, column) for column in sources.T])
    routes = {"qlib": [s * by_qlib(n) for n in tried], "the direct solution": s * Phi[tried]}
    report.claim(
        "(5), Theorem 1", "the transforms by the recurrence", s * by_theorem[tried], routes
    )
else:
    report.breaks_down(
        "Theorems 1 and 2",
        "at this m the recurrence (5) has lost its digits, so (3) stands in for it",
    )
    by_theorem = Phi

# %% [markdown]
# With one law for all $n$, the coefficients no longer depend on $n$, and (5) becomes the simpler recurrence for $R_{nk}$ in (1). That is Korolyuk's potential, whose generating function is $z / (\sum_i f p_{i-1} z^i - z)$.

# %%
short = ingredients(6, s)
short.A[:] = short.A[1]
potential = [1 / short.A[1, 0]]
for k in range(1, 6):
    potential.append(
        (potential[-1] - short.A[1, 1 : k + 1] @ potential[::-1]) / short.A[1, 0]
    )  # (1)
series = lfilter([1], short.A[1] - np.eye(1, 8, 1)[0], np.eye(1, 6)[0])
report.claim(
    "(1)",
    "the recurrence for the potential",
    potential,
    {"its generating function": series, "(5)": resolvent(short)[0, 1:]},
)

# %% [markdown]
# ## A busy period opened by a batch: (9) and Theorem 2
#
# A batch of more than $m$ fills the system. That case needs $\Phi_{m+1}$: the first service passes, and then $m$ are present. The paper has this right in time,
#
# $$\varphi_{m+1}(t, k) = \int_0^t \varphi_m(t - x, k)\, dF_{m+1}(x) + I\{k = m + 1\}\, \bar F_{m+1}(t),$$
#
# but the transform of a convolution is a product, and the printed transform drops the boxed factor:
#
# $$\Phi_{m+1}(s, k) = \boxed{f_{m+1}(s)}\; \Phi_m(s, k) + I\{k = m + 1\}\, \frac{1 - f_{m+1}(s)}{s}.$$
#
# The omission carries over to (9), which averages over the opening batch, and to Theorem 2, which sums (9) over $k$. It recurs in all three places, so the scan is unlikely to be at fault.


# %%
def opened_by_batch(d, Phi, first_service, mended):
    """(8), which with Theorem 1 put in is (9) or Theorem 2."""
    full = (d.f[d.m + 1] if mended else 1) * Phi[d.m] + first_service
    return d.a[1 : d.m + 1] @ Phi[1:] + queue.batch.sf(d.m) * full


def theorem_2(d, mended, solve=theorem_1):
    """The transform of P(tau > t)."""
    services = (1 - d.f) / d.s
    return opened_by_batch(d, solve(d, services[1:-1]), services[-1], mended)


def direct_sum(d, _):
    return directly(d).sum(axis=1)


# %%
missing = "The factor f_{m+1}(s) is missing from the term for a batch that fills the system."
printed, mended = (
    s * opened_by_batch(data, by_theorem, source(data, m + 1), way) for way in (False, True)
)
routes = {
    "qlib": s * by_qlib(None),
    "the mended formula": mended,
    "the direct solution": s * opened_by_batch(data, Phi, source(data, m + 1), True),
}
report.claim("(9)", "the transforms after an opening batch", printed, routes, erratum=missing)

# %% [markdown]
# Times $s$, the transform in Theorem 2 is the chance that the busy period outlasts an exponential time. We simulate that too, unless an overload makes busy periods astronomically long.

# %%
printed, mended = (
    s * theorem_2(data, way, theorem_1 if usable else direct_sum) for way in (False, True)
)
simulable = lam * queue.busy_period().mean() < 1000
routes = {
    "qlib": 1 - queue.busy_period().lst(s),
    "the mended formula": mended,
    "the direct solution": s * theorem_2(data, True, direct_sum),
    "simulation": run.busy_period().expect(lambda tau: 1 - np.exp(-s * tau)) if simulable else None,
}
rows = [["Theorem 2 as printed", printed], *([name, value] for name, value in routes.items())]
report.table(
    "theorem_2",
    r"$s \int_0^\infty e^{-st} P\{\tau > t\}\, dt$ at $s = \lambda$.",
    ["Route", "Value"],
    rows,
    ".10f",
)
report.claim("Theorem 2", "the transform of the busy period", printed, routes, erratum=missing)

# %% [markdown]
# ## Back to time
#
# The paper stops at transforms. `qlib` inverts them, here for three shapes of the service laws with the same means: exponential, Erlang with three phases, and constant. Any other laws that you give join them.

# %%
shapes = {
    "exponential": lambda mean: qlib.Exponential(1 / mean),
    "Erlang": lambda mean: qlib.Erlang(3, 3 / mean),
    "constant": qlib.Deterministic,
}
queues = {
    name: queue.replace(services=[make(law.mean()) for law in queue.services])
    for name, make in shapes.items()
}
if not all(isinstance(law, qlib.Exponential) for law in queue.services):
    queues["as given"] = queue
runs = {name: report.simulate(q, 0.5) for name, q in queues.items()}

slowest = max(law.mean() for law in queue.services)
last_time = float(number(min(2.5 * queue.busy_period().mean(), 40 * slowest), ".1g"))
t = (np.arange(60) + 0.17) * last_time / 60  # off the round times, at which constant services jump
dots, ks = t[3::6], np.unique(np.linspace(1, min(m + 1, 12), 4).round().astype(int))

caption = r"$\varphi_1(t, k)$, for a busy period opened by one customer. Lines are `qlib`, and markers the simulation. Constant services make it jump."
with report.figure("busy_queue_length", caption, columns=len(queues), sharey=True) as panels:
    for axes, (name, q) in zip(panels, queues.items(), strict=True):
        phi = q.busy_queue_length(t[:, None] / 2, ks, start=1)
        estimate = runs[name].busy_queue_length(dots[:, None] / 2, ks, start=1)
        report.check(f"phi, {name}", {"qlib": phi[3::6], "simulation": estimate}, 1e-4)
        for i, k in enumerate(ks):
            curve(axes, t / 2, phi[:, i].round(4), i, f"$k = {k}$")
            marks(axes, dots / 2, estimate[:, i], i, markersize=3.5)
        axes.set(xlabel="$t$", title=name)
    panels[0].set(ylabel=r"$\varphi_1(t, k)$")

# %%
instant, openers = t[10], sorted({1, (m + 2) // 2, m + 1})
phi = {
    (name, n): q.busy_queue_length(instant, ks, start=n)
    for name, q in queues.items()
    for n in openers
}
rows = [[name, n, *values] for (name, n), values in phi.items()]
report.table(
    "phi",
    rf"$\varphi_n(t, k)$ at $t = {instant:.4g}$.",
    ["Services", "$n$", *(f"$k = {k}$" for k in ks)],
    rows,
    ".4f",
)
estimates = stack(runs[name].busy_queue_length(instant, ks, start=n) for name, n in phi)
report.claim(
    "(2)",
    "the probabilities in time, as the inverse of (3)",
    list(phi.values()),
    {"simulation": estimates},
    1e-4,
)

# %%
with report.figure(
    "busy_period",
    "The chance that a busy period outlasts $t$. Lines are `qlib`, and markers the simulation.",
) as axes:
    for i, (name, q) in enumerate(queues.items()):
        survival = q.busy_period().sf(t)
        curve(axes, t, survival.round(4), i, name)
        if simulable:
            estimate = runs[name].busy_period().sf(dots)
            marks(axes, dots, estimate, i)
            report.check(
                f"The busy period, {name}", {"qlib": survival[3::6], "simulation": estimate}, 1e-4
            )
    axes.set(xlabel="$t$", ylabel=r"$P\{\tau > t\}$", ylim=(0, 1.02))

laws = {name: q.busy_period() for name, q in queues.items()}
rows = [
    [
        name,
        law.mean(),
        runs[name].busy_period().moment(1) if simulable else None,
        law.std(),
        law.moment(3),
    ]
    for name, law in laws.items()
]
report.table(
    "busy_moments",
    "The moments of the busy period.",
    ["Services", "Mean", "Simulated mean", "Standard deviation", "Third moment"],
    rows,
    ".8g",
)

# %% [markdown]
# ## Beyond the paper
#
# ### How large can $m$ be?
#
# The coefficients $\mathcal R$ grow geometrically with $m$, and Theorem 1 takes their differences. We measure the mended Theorem 2 against the direct solution of (3). Both get inputs rounded to nine digits and sums that are rounded once, so that every machine makes the same errors.


# %%
def error_at(m):
    d = ingredients(m, s)
    d.f, d.A = (np.vectorize(lambda value: float(f"{value:.9g}"))(values) for values in (d.f, d.A))
    size = size_of_terms(d)
    with np.errstate(all="ignore"):
        return s * (
            theorem_2(d, True) - theorem_2(d, True, direct_sum)
        ) if size < 1e100 else 1.0, min(2e-16 * size, 1e3)


# %%
sizes = np.arange(5, 105, 5)
errors, rounding = np.transpose([error_at(size) for size in sizes])
with report.figure(
    "lost_digits",
    "Each further place in the buffer costs the recurrence a fixed share of a digit. The direct solution and `qlib` lose none.",
) as axes:
    curve(axes, sizes, coarse(errors, 1e-12).clip(0, 1e3), 0, "error of Theorem 2", marker="o")
    curve(axes, sizes, coarse(rounding, 1e-12), 1, r"rounding in the largest $\mathcal{R}$")
    axes.set(xlabel="$m$", ylabel="error (shown from $10^{-12}$ up)", yscale="log")

# %% [markdown]
# ### How much room is as good as unlimited?
#
# As $m$ grows, the queue becomes that of Choi et al. If that one is stable, both the loss and the shortfall of the busy period vanish, geometrically for light tails. If it is overloaded, the loss levels off and the busy period grows without bound.

# %%
sizes = np.unique(np.linspace(1, max(60, 2 * m), 21).round().astype(int))
with report.figure(
    "room",
    "Left: the share of customers lost. Right: the gap to the unlimited queue in the chance that a busy period outlasts an exponential time of a hundred mean interarrival times.",
    columns=2,
) as panels:
    for i, (name, q) in enumerate(queues.items()):
        limited = [q.replace(capacity=size + 1) for size in sizes]
        unlimited = q.replace(capacity=None).busy_period().lst(lam / 100)
        curve(panels[0], sizes, [max(r.loss_probability(), 1e-30) for r in limited], i, name)
        curve(
            panels[1],
            sizes,
            coarse([r.busy_period().lst(lam / 100) - unlimited for r in limited], 1e-11),
            i,
        )
    panels[0].set(xlabel="$m$", ylabel="loss", yscale="log")
    panels[1].set(xlabel="$m$", ylabel="gap", yscale="log")

rooms = {
    f"$m = {size}$": queue.replace(capacity=size + 1)
    for size in sorted({m, 3 * m, 10 * m, 30 * m})
    if size <= 2000
}
rooms["unlimited"] = queue.replace(capacity=None)
rows = [
    [name, q.busy_period().mean(), q.loss_probability() if q.stable else None]
    for name, q in rooms.items()
]
report.table(
    "room_means", "The given queue with more room.", ["Room", "Mean busy period", "Loss"], rows
)
report.check("The loss", {"qlib": queue.loss_probability(), "simulation": run.loss_probability()})

# %% [markdown]
# ## Scorecard

# %%
report.scorecard()
