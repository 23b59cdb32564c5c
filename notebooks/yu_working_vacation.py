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
# # Yu and Tang: batch arrivals and working vacations
#
# M. Yu and Y. Tang, "Analyzing a single hyper-exponential working vacation queue from its governing difference equation", *Probability in the Engineering and Informational Sciences*, online 2022. doi:10.1017/S0269964822000365.
#
# **The question.** A machine that runs out of work is maintained, and meanwhile serves slowly. How long is the queue, and how long does a customer stay, if customers come in batches at arbitrary intervals?
#
# **Why it matters.** The paper needs no transition matrix: a few roots and one linear system give every probability.
#
# **What we found.** The method is right. Tables 1 and 4 reproduce, and Table 2 nearly does. Table 3 does not, and one slip explains it: a complex root that lost its $i$.

# %%
import mpmath
import numpy as np
from scipy import integrate, stats

import qlib
from qlib.reproduction.figures import coarse, curve, guide, marks
from qlib.reproduction.report import Report
from qlib.reproduction.tables import Printed, magnitude, number
from qlib.simulation import stack

# %% [markdown]
# ## The model
#
# Batches arrive at independent intervals, and one server works through them in order, with exponential service times. When a normal service leaves the system empty, the server takes one *vacation*, whose type it draws at random. It still serves during the vacation, at that type's rate. When the vacation ends it returns to the normal rate, and keeps it until a normal service empties the system again.
#
# | Paper | Here | Meaning |
# | --- | --- | --- |
# | $A(t)$, $a^*(s)$, $1/\lambda$ | `interarrival` | the time between batches, its transform and its mean |
# | $g_k$, $G(z)$, $\bar g$, $b$ | `batch` | the batch size: probabilities, generating function, mean, maximum |
# | $\mu_0$ | `service_rate` | the rate of normal service |
# | $\alpha_j$, $\theta_j$, $\mu_j$ | `probability`, `end_rate`, `service_rate` | vacation type $j = 1, \dots, h$ |
# | $P_n$, $Q_{n,j}$ | `joint_pmf(n)` | $n$ present, in normal mode or in vacation $j$ |
# | $P_n^-$, $Q_{n,j}^-$ | `joint_pmf(n, at="arrival")` | the same, as an arriving batch finds it |
# | $W_R$ | `sojourn_time()` | the time from a customer's arrival to its departure |
#
# The defaults are the paper's four cases. Change them, and everything below is computed anew.

# %% tags=["parameters"]
service_rate = 5
vacations = [
    {"probability": 0.8, "end_rate": 0.1, "service_rate": 2},
    {"probability": 0.2, "end_rate": 0.25, "service_rate": 1.25},
]
cases = [
    {
        "interarrival": {"law": "exponential", "rate": 0.6},
        "batch": {"law": "uniform", "low": 1, "high": 12},
    },
    {
        "interarrival": {
            "law": "phase_type",
            "initial": [0.7, 0.3],
            "generator": [[-3, 2.7], [4.5, -21]],
        },
        "batch": {"law": "poisson", "rate": 0.8, "largest": 13},
    },
    {
        "interarrival": {"law": "deterministic", "value": 1.25},
        "batch": {1: 0.1, 3: 0.25, 6: 0.45, 9: 0.2},
    },
    {
        "interarrival": {"law": "inverse_gaussian", "mean": 0.75, "shape": 0.5625},
        "batch": {"law": "geometric", "mean": "20/7", "largest": 10},
    },
]
customers = 4000000
seed = 1
output_dir = None

# %%
report = Report("yu_working_vacation", globals())
given = report.parameters
as_printed = report.unchanged("service_rate", "vacations", "cases")

queues = {
    case: qlib.WorkingVacationQueue(
        **stream, service_rate=given.service_rate, vacations=given.vacations
    )
    for case, stream in enumerate(given.cases, 1)
}
runs = {case: report.simulate(queue) for case, queue in queues.items()}
streams = {case: [1 / q.interarrival.mean(), q.batch.mean(), q.load] for case, q in queues.items()}
report.table(
    "cases",
    "The cases.",
    ["Case", "Time between batches", r"$\lambda$", r"$\bar g$", r"Load $\rho$"],
    [[case, f"`{q.interarrival}`", *streams[case]] for case, q in queues.items()],
)

# %%
with report.figure(
    "sample_path",
    "A simulated start of case 1. The queue grows in the shaded vacations, and drains after them.",
    height=2.4,
) as axes:
    instants, present = runs[1].path(500)
    on_vacation = runs[1].modes(500) > 0
    axes.fill_between(
        instants, present.max() * on_vacation, step="post", color="0.88", label="on vacation"
    )
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1, label="customers")
    axes.set(xlabel="time", ylabel="number present")

# %% [markdown]
# Our copy of the paper garbles the matrix of case 2. The one above has the transform that the paper prints, $a^*(s) = (516s + 5085) / (100s^2 + 2400s + 5085)$.

# %%
if as_printed:
    printed_cases = Printed(list(report.printed("cases").values()))
    s = np.arange(0.0, 10)
    report.claim(
        "Case 2",
        "the transform of the interarrival time",
        (516 * s + 5085) / (100 * s**2 + 2400 * s + 5085),
        {"qlib": queues[2].interarrival.lst(s)},
        assumed="The matrix L is illegible; we take [[-3, 2.7], [4.5, -21]].",
    )
    report.claim(
        "Cases 1–4",
        "arrival rate, mean batch and load",
        printed_cases[:, 2:],
        {"qlib": list(streams.values())},
    )

# %% [markdown]
# ## The paper's method
#
# With the time until the next batch as an extra variable, the balance equations become linear difference equations in $n$. Their solutions are sums of powers $z^n$, which leaves three steps: find the $z$, find their weights, and add up.
#
# We number the modes $j = 0, \dots, h$, with $j = 0$ the normal one and $\theta_0 = 0$. That folds each pair of the paper's formulas into one.

# %%
alpha = np.array([0, *(v.probability for v in given.vacations)])
theta = np.array([0, *(v.end_rate for v in given.vacations)])
mu = np.array([given.service_rate, *(v.service_rate for v in given.vacations)])
modes = range(len(mu))


def G(q, z):
    """The generating function of the batch size."""
    return np.polynomial.polynomial.polyval(z, q.batch.head(q.batch.largest() + 1))


# %% [markdown]
# ### Step 1: the roots
#
# In mode $j$ a power $z^n$ solves the difference equation if
#
# $$z^b - a^*(\theta_j + \mu_j - \mu_j z) \sum_{k=1}^b g_k z^{b-k} = 0, \tag{23, 35}$$
#
# and $b$ such roots lie inside the unit circle. The paper calls them $r_{m,j}$ in a vacation and $\omega_m$ in normal mode. We take first guesses from a truncated power series of $a^*$, and polish them on the transform itself.


# %%
def characteristic(q, a_star, j, z):
    """The left side of (23), or of (35) for j = 0."""
    b = q.batch.largest()
    return z**b - a_star(theta[j] + mu[j] - mu[j] * z) * np.polyval(q.batch.head(b + 1)[1:], z)


def roots(q, a_star, j):
    """The b roots inside the unit circle, in the order of their angles."""
    b = q.batch.largest()
    series = q.interarrival.poisson_weights(mu[j] + 1e-9 * mu[0], 2 * b + 100, theta[j])
    coefficients = np.convolve(series, q.batch.head(b + 1)[:0:-1]) - np.eye(1, 3 * b + 99, b)[0]
    guesses = np.roots(coefficients[: np.flatnonzero(abs(coefficients) > 1e-40)[-1] + 1][::-1])
    z = np.array(sorted(guesses, key=abs)[:b], dtype=complex)
    for _ in range(20):  # Newton's method
        z = z / np.maximum(1, 1.0001 * abs(z))
        value, nearby = (characteristic(q, a_star, j, z * shrink) for shrink in (1, 1 - 1e-7))
        z = z - 1e-7 * z * value / (value - nearby)
    return z[np.argsort(np.angle(z + 1e-12j))]


# %% [markdown]
# ### Step 2: the weights
#
# Each root $z$ of a vacation carries a weight $c$, and each root of the normal mode a weight $f$. A vacation's root also appears in the normal mode, into which the vacation ends, scaled by
#
# $$\xi = \frac{\theta_j}{(\mu_0 - \mu_j)(1 - z) - \theta_j}. \tag{37}$$
#
# The transform over the time until the next batch multiplies its term by
#
# $$\frac{1 - a^*(s)\, G(1/z)}{s - \theta_j - \mu_j (1 - z)}. \tag{30, 44}$$


# %%
def shares(z, mode):
    """[j, root]: the factor with which each root's term appears in mode j."""
    xi = theta[mode] / ((mu[0] - mu[mode]) * (1 - z) - theta[mode] + (mode == 0)) + (mode == 0)
    return np.array([xi, *(mode == j for j in modes[1:])])


def transformed(q, a_star, z, mode, s):
    """The factor in (30) and (44)."""
    return (1 - a_star(s) * G(q, 1 / z)) / (s - theta[mode] - mu[mode] * (1 - z))


# %% [markdown]
# The weights solve $b(h + 1)$ linear equations. Equations (29) and (43) say that in every mode the sum of powers vanishes at $n = -1, \dots, -(b - 1)$, since no batch finds fewer than nobody. Equation (45) balances the empty state of each vacation; the paper stacks it with (43) as (46). Equation (47) says that batches arrive at rate $\lambda$.


# %%
def linear_system(q, a_star, z, mode):
    """The matrix of (29), (46) and (47). Only the last equation has a right side, lambda."""
    share, below_zero = shares(z, mode), z ** -np.arange(1.0, q.batch.largest())[:, None]
    vanishing = [row for j in modes for row in share[j] * below_zero]  # (29), (43)
    empty = [
        (mu[j] * share[j] + mu[0] * alpha[j] * share[0])
        * z
        * transformed(q, a_star, z, mode, theta[j])
        - share[j]
        for j in modes[1:]
    ]  # (45)
    return np.array([*vanishing, *empty, share.sum(axis=0) / (1 - z)])  # (47)


# %% [markdown]
# ### Step 3: the probabilities
#
# What a batch finds is the sum of powers over $\lambda$, by (48) and (49). The law in time takes the factor above at $s = 0$, by (50) and (51). That leaves $n = 0$: (52) is the balance of an empty vacation, and (53) makes the total 1.
#
# We scale each equation by its largest coefficient, which the last section shows to be worth it. The condition number then tells us when to stop trusting this route.


# %%
def three_steps(q, a_star, found, scaled=True):
    """From the roots by mode: the laws [n, mode] in time and at arrivals, and the condition number."""
    lam, z = 1 / q.interarrival.mean(), np.concatenate(found)
    mode = np.repeat(modes, q.batch.largest())
    system = linear_system(q, a_star, z, mode)
    scale = abs(system).max(axis=1) ** scaled
    weights = np.linalg.solve(system / scale[:, None], np.eye(len(z))[-1] * lam / scale)

    share = shares(z, mode)
    powers = z ** np.arange(100 + min(36 / (1 - abs(z).max()), 50_000))[:, None]
    arrival = (weights * powers @ share.T).real / lam  # (48), (49)
    time = (weights * transformed(q, a_star, z, mode, 0.0) * powers @ share.T).real  # (50), (51)
    time[0, 1:] = (mu * time[1] + mu[0] * alpha * time[1, 0] - lam * arrival[0])[1:] / theta[
        1:
    ]  # (52)
    time[0, 0] += 1 - time.sum()  # (53)
    return time, arrival, np.linalg.cond(system / scale[:, None], 1).real


def attempt(q, a_star):
    """Run the three steps; return the roots and the two laws, or the reason why they fail."""
    if q.batch.sf(60) > 0:
        return "it needs a largest batch, and we try it up to 60"
    if not mu.all():
        return "(45) divides by zero for a vacation without service"
    with np.errstate(all="ignore"):
        try:
            found = [roots(q, a_star, j) for j in modes]
            *laws, condition = three_steps(q, a_star, found)
        except (np.linalg.LinAlgError, ValueError):
            return "its linear system is singular, as when roots coincide"
    apart = all(
        np.sort(abs(z - z[:, None]), axis=None)[len(z) :].min(initial=1) > 1e-6 for z in found
    )
    if not (apart and condition < 1e7 and max(abs(z).max() for z in found) < 0.9993):
        return "its roots lie too near each other or 1, or its linear system has lost its digits"
    return found, *laws


# %%
solved = {}
for case, queue in queues.items():
    if isinstance(outcome := attempt(queue, queue.interarrival.lst), str):
        report.breaks_down(f"Case {case}", outcome)
    else:
        solved[case] = outcome

# %% [markdown]
# ## Figure 1: the roots

# %%
caption = "**Figure 1.** The roots of (35) and (23). In each mode, one real root near 1 sets the tail of the queue."
columns = 2 if len(queues) > 1 else 1
rows = -(-len(queues) // columns)
with report.figure("figure_1", caption, rows, columns, height=3.1 * rows + 0.3) as panels:
    panels, circle = np.atleast_1d(panels), np.exp(2j * np.pi * np.linspace(0, 1, 121))
    for axes in panels[len(queues) :]:
        axes.set_axis_off()
    for case, axes in zip(queues, panels, strict=False):
        guide(axes, circle.real, circle.imag)
        for j, z in enumerate(solved[case][0] if case in solved else []):
            marks(axes, z.real, z.imag, j, f"vacation {j}" if j else "normal mode")
        axes.set(
            title=f"({'abcdefgh'[case - 1]}) Case {case}",
            xlabel="Re z",
            ylabel="Im z",
            aspect="equal",
        )

# %% [markdown]
# Lemma 1 promises $b$ roots if $\lambda \bar g / \mu_j < 1$, that is, if the queue would be stable at the vacation's own speed. None of the paper's cases meets that. It does no harm: since $\theta_j > 0$, we have $|a^*(\theta_j + \mu_j - \mu_j z)| < 1$ on the unit circle, and Rouché's theorem applies at any load. We count the roots independently, by how often the left side of (23) winds around 0.


# %%
def winding_number(q, j, radius):
    """The number of roots of (23) or (35) within a radius."""
    z = radius * np.exp(2j * np.pi * np.linspace(-1, 1, 2001) ** 3 / 2)
    angles = np.unwrap(np.angle(characteristic(q, q.interarrival.lst, j, z)))
    return round((angles[-1] - angles[0]) / (2 * np.pi))


# %%
if solved:
    each = [(queues[case], j, z) for case in solved for j, z in enumerate(solved[case][0])]
    report.claim(
        "Lemma 1",
        "there are b roots in the unit disc, whether or not its hypothesis holds",
        [q.batch.largest() for q, _, _ in each],
        {"the winding number": [winding_number(q, j, (1 + abs(z).max()) / 2) for q, j, z in each]},
        tolerance=0,
    )
if as_printed:
    report.claim(
        "Figure 1",
        "all roots but one (odd b) or two (even b) form conjugate pairs",
        [2 - len(z) % 2 for _, _, z in each],
        {"the roots drawn": [np.sum(abs(z.imag) < 1e-9) for _, _, z in each]},
        tolerance=0,
        assumed="The figure is missing from our copy; we draw it from its caption.",
    )

# %% [markdown]
# ## The Padé forms (57) and (58)
#
# To hand its root finder a polynomial, the paper replaces the transforms of cases 3 and 4 by Padé approximants, of degrees 8/9 and 4/7. We rebuild both from the moments, and run the three steps on them too.


# %%
def pade(law, top, bottom):
    """The coefficients of the numerator and the denominator."""
    with mpmath.workdps(40):
        taylor = [
            (-1) ** k * mpmath.mpf(law.moment(k)) / mpmath.factorial(k)
            for k in range(top + bottom + 1)
        ]
        return [np.array(part, dtype=float) for part in mpmath.pade(taylor, top, bottom)]


def rational(top, bottom):
    return lambda s: np.polyval(top[::-1], s) / np.polyval(bottom[::-1], s)


# %%
if as_printed:
    forms = {
        3: ("(57)", pade(queues[3].interarrival, 8, 9)),
        4: ("(58)", pade(queues[4].interarrival, 4, 7)),
    }
    printed_pade, effects = report.printed("pade"), []
    for case, (label, form) in forms.items():
        coefficients = Printed(
            printed_pade[f"{label} numerator"] + printed_pade[f"{label} denominator"]
        )
        report.claim(
            label,
            "the coefficients of the Padé form",
            coefficients,
            {"the moments": np.concatenate(form)},
        )
        _, time, _ = attempt(queues[case], rational(*form))
        at_end = [a_star(2 * mu[0]) for a_star in (queues[case].interarrival.lst, rational(*form))]
        effects.append(
            [f"{label}, case {case}", *at_end, magnitude(abs(time - solved[case][1])[:64].max())]
        )
    header = [
        "Form",
        r"$a^*(2\mu_0)$, exact",
        r"$a^*(2\mu_0)$, Padé",
        "Largest effect on a probability",
    ]
    report.table(
        "pade",
        "The Padé forms at the far end of the range in use, and what they do to the answer.",
        header,
        effects,
    )

# %% [markdown]
# ## Tables 1 to 4
#
# `qlib` solves the same model without roots, from the ladder heights of a random walk, and its simulator shares no formula with either route. The tables show the values on which the routes agree. Where the print differs, our value is **bold** and the printed one follows in brackets.

# %%
shown = [*range(10), 21, 22, 23, 24, 60, 61, 62, 63]
header = [
    "$n$",
    "$P_n$",
    "$P_n^-$",
    *(f"$Q_{{{'n'},{j}}}{mark}$" for j in modes[1:] for mark in ("", "^-")),
]


def layout(time, arrival):
    """The paper's rows and columns, with the sums over all n."""
    both = np.stack([time, arrival], axis=-1).reshape(len(time), -1)
    return np.vstack([both[shown], both.sum(axis=0)])


def by_qlib(q):
    n = np.arange(100 + 4 * q.queue_length().ppf(1 - 1e-4))
    return q.joint_pmf(n), q.joint_pmf(n, at="arrival")


# %%
laws = {case: by_qlib(queue) for case, queue in queues.items()}
ours = {case: layout(*laws[case]) for case in queues}
printed = {
    case: Printed(list(report.printed(f"table_{case}").values())) for case in queues if as_printed
}

for case in queues:
    cells = np.array([[number(value, ".6f") for value in row] for row in ours[case]], dtype=object)
    if as_printed:
        differs = printed[case].differs(ours[case])
        cells[differs] = "**" + cells[differs] + "** (" + printed[case].text[differs] + ")"
    rows = [[n, *row] for n, row in zip([*shown, "Sum"], cells, strict=True)]
    report.table(
        f"table_{case}", f"**Table {case}.** The queue length in case {case}.", header, rows
    )

# %% [markdown]
# ### The three routes, and the print
#
# The simulation is too coarse to see a difference in the fifth decimal, but it sees those of Table 3.

# %%
simulated = {
    case: stack([run.joint_pmf(shown), run.joint_pmf(shown, "arrival")], axis=-1).reshape(
        len(shown), -1
    )
    for case, run in runs.items()
}
causes = {
    2: "The differences are those of one root of (23) that is off by about 1e-6.",
    3: "The printed table is what one root of (35) gives when its imaginary unit is dropped.",
    4: "It is a sum, off by one in the last digit.",
}
for case in queues:
    steps = layout(*solved[case][1:]) if case in solved else None
    if steps is None:
        what, values, routes = "the queue length, by qlib alone", ours[case], {}
    else:
        what, values, routes = "the three steps, (23) to (53)", steps, {"qlib": ours[case][:-1]}
    report.claim(f"Case {case}", what, values[:-1], {**routes, "simulation": simulated[case]})
    if as_printed:
        routes = {"qlib": ours[case], "the paper's equations": steps}
        report.claim(
            f"Table {case}",
            "the queue length at both epochs",
            printed[case],
            routes,
            erratum=causes.get(case, ""),
        )

# %%
case = 3 if as_printed else 1
caption = (
    f"The queue that a batch finds in normal mode, in case {case}."
    + as_printed * " The print stands apart from all three routes."
)
with report.figure("three_routes", caption) as axes:
    n = np.arange(25)
    curve(axes, n, laws[case][1][n, 0], 0, "qlib")
    if case in solved:
        marks(axes, n, solved[case][2][n, 0], 0, "the paper's equations", markersize=8)
    marks(axes, n, runs[case].joint_pmf(n, "arrival")[:, 0], 2, "simulation", markersize=3)
    if as_printed:
        marks(
            axes,
            shown[:14],
            printed[case].values[:14, 1],
            1,
            "Table 3 as printed",
            fillstyle="full",
        )
    axes.set(xlabel="$n$", ylabel="$P_n^-$")

# %% [markdown]
# ### What happened to Tables 2 and 3?
#
# The printed Table 3 is not noise. It sums to 1 and passes the paper's test by Little's law, as the three steps would with *any* numbers in place of the roots. So we suspect a root. The paper finds its roots in one program and solves the system in another, which suggests copying. We try three slips on every root in turn, and rank them by their distance from the print.


# %%
def with_root(case, j, m, new, finish=layout):
    """The table that results from replacing root m of mode j."""
    found = [z.copy() for z in solved[case][0]]
    found[j][m] = new
    with np.errstate(all="ignore"):
        return finish(*three_steps(queues[case], queues[case].interarrival.lst, found)[:2])


# %%
slips = {
    "imaginary unit dropped": lambda z: z.real + z.imag,
    "sign of the real part": lambda z: -z.conjugate(),
    "both signs": lambda z: -z,
}
if as_printed:
    trials = [
        (abs(with_root(3, j, m, slip(z)) - printed[3].values).max(), name, j, z, slip(z), m)
        for j in modes
        for m, z in enumerate(solved[3][0][j])
        for name, slip in slips.items()
        if z.imag > 1e-9 and abs(slip(z)) < 0.99
    ]
    trials.sort(key=lambda trial: float(f"{trial[0]:.3g}"))
    rows = [[name, j, z, new, f"{gap:.1e}"] for gap, name, j, z, new, _ in trials[:3]]
    rows.append(["none", None, None, None, f"{abs(ours[3] - printed[3].values).max():.1e}"])
    report.table(
        "table_3_cause",
        "The slips that come nearest to the printed Table 3.",
        ["Slip", "Mode", "Root", "Becomes", "Largest gap to the print"],
        rows,
    )
    report.check(
        "The cause of Table 3", {"no gap": 0, "the best slip": trials[0][0]}, tolerance=1e-6
    )

# %% [markdown]
# One slip, with no free parameter, reproduces every cell of Table 3 to within one unit of its last digit: a root $x + yi$ of (35) entered as $x + y$. We cannot see the authors' code, but so close a match is hardly chance.
#
# For Table 2 the natural suspect is the linear system, whose condition number is huge there. But the last section shows that ordinary floating point still gets all six decimals at that size. Shifting the largest root of the first vacation type does account for the differences. Here we fit the shift, so the evidence is weaker, and we cannot say how it arose.

# %%
if as_printed:
    m = np.argmax(abs(solved[2][0][1]))
    root = solved[2][0][1][m].real
    slope = (with_root(2, 1, m, root + 1e-5) - ours[2]) / 1e-5
    shift = np.sum(slope * (printed[2].values - ours[2])) / np.sum(slope**2)
    shifted, unchanged = with_root(2, 1, m, root + shift), ours[2]
    rows = [
        [
            label,
            f"{z:.7f}",
            printed[2].differs(table).sum(),
            f"{abs(table - printed[2].values).max():.0e}",
        ]
        for label, z, table in [("true", root, unchanged), ("fitted", root + shift, shifted)]
    ]
    report.table(
        "table_2_cause",
        "Table 2 with one root shifted.",
        ["Root", "Value", "Cells that differ from the print", "Largest gap"],
        rows,
    )
    report.check(
        "The cause of Table 2",
        {"the print": printed[2].values, "the shifted root": shifted},
        tolerance=1e-6,
    )

# %% [markdown]
# ## The sojourn time
#
# A customer who finds $n$ present, and has $k$ of its own batch ahead, needs $M = n + k + 1$ services. In normal mode that is an Erlang time. In a vacation, either all $M$ end before the vacation does, or it ends at some time $x$ after $i < M$ of them and the rest go at the normal rate. That is (54). Its transform is
#
# $$\Big(\frac{\mu_j}{s + \mu_j + \theta_j}\Big)^M + \sum_{i=0}^{M-1} \frac{\theta_j \mu_j^i}{(s + \mu_j + \theta_j)^{i+1}} \Big(\frac{\mu_0}{s + \mu_0}\Big)^{M-i}, \tag{55}$$
#
# averaged over $M$ and the mode, and its mean is (56). With $\theta_0 = 0$, both cover the normal mode too.


# %%
def services_needed(q, arrival):
    """M = 1, 2, ... as a column, and P(M, mode)."""
    ahead = q.batch.tails(q.batch.largest(1e-18)) / q.batch.mean()
    chances = np.column_stack([np.convolve(column, ahead) for column in arrival.T])
    return np.arange(1, len(chances) + 1)[:, None], chances


def sojourn_cdf(M, chances, t):
    """(54)"""

    def ending_at(x):
        done = stats.poisson.sf(M - 1, mu * x + mu[0] * (t - x)) - stats.poisson.sf(M - 1, mu * x)
        return np.sum(chances * theta * np.exp(-theta * x) * done)

    within = (mu / (mu + theta)) ** M * stats.gamma.cdf(t, M, scale=1 / (mu + theta))
    return (
        np.sum(chances * within)
        + integrate.quad(ending_at, 0, t, epsabs=1e-10, points=t / 4.0 ** np.arange(1, 5))[0]
    )


def sojourn_transform(M, chances, s):
    """(55), with the sum over i built up as M grows."""
    slow, fast, switched, total = mu / (s + mu + theta), mu[0] / (s + mu[0]), 0, 0
    for m, row in zip(M[:, 0], chances, strict=True):
        switched = fast * (switched + theta / (s + mu + theta) * slow ** (m - 1))
        total += row @ (slow**m + switched)
    return total


def sojourn_mean(M, chances):
    """(56)"""
    i, slow = M - 1, mu / (mu + theta)
    ends_after = theta / (mu + theta) * slow**i
    switched = np.cumsum(ends_after * ((i + 1) / (mu + theta) - i / mu[0]), axis=0) + M / mu[
        0
    ] * ends_after.cumsum(axis=0)
    return np.sum(chances * (M * slow**M / (mu + theta) + switched))


# %%
means = {}
for case, queue in queues.items():
    time, arrival = solved[case][1:] if case in solved else laws[case]
    needed, law = services_needed(queue, arrival), queue.sojourn_time()
    little = np.arange(len(time)) @ time.sum(axis=1) / (queue.load * mu[0])
    means[case] = sojourn_mean(*needed), little, law.mean(), runs[case].sojourn_time().mean()
    t, s = law.mean(), 1 / law.mean()
    report.check(
        f"(54), case {case}",
        {
            "qlib": law.cdf(t),
            "(54)": sojourn_cdf(*needed, t),
            "simulation": runs[case].sojourn_time().cdf(t),
        },
    )
    means[case] += (
        (sojourn_cdf(*needed, t), sojourn_transform(*needed, s)),
        (law.cdf(t), law.lst(s)),
    )

by_56, by_little, exact, estimates, by_paper, by_library = zip(*means.values(), strict=True)
rows = [
    [case, *means[case][:4], printed_cases.text[case - 1, 0] if as_printed else None]
    for case in queues
]
report.table(
    "sojourn",
    "The mean sojourn time.",
    ["Case", "By (56)", "By Little's law", "qlib", "Simulation", "Printed"],
    rows,
    ".6f",
)

report.claim("(54), (55)", "the sojourn time's cdf and transform", by_paper, {"qlib": by_library})
report.claim(
    "(56)",
    "the mean sojourn time, which meets Little's law",
    by_56,
    {"qlib": exact, "Little's law": by_little},
)
for case in printed:
    routes = {"qlib": exact[case - 1], "(56)": by_56[case - 1], "simulation": estimates[case - 1]}
    erratum = {2: "It is off by one in the last digit.", 3: "It follows from the same root."}.get(
        case, ""
    )
    report.claim(
        f"Table {case}",
        "the mean sojourn time",
        printed_cases[case - 1, :2],
        routes,
        erratum=erratum,
    )

if as_printed:
    _, _, j, _, slipped, m = trials[0]
    mean = with_root(
        3, j, m, slipped, lambda _, arrival: sojourn_mean(*services_needed(queues[3], arrival))
    )
    report.check(
        "The mean under Table 3", {"the print": printed_cases.values[2, 0], "the slip": mean}, 1e-6
    )

# %% [markdown]
# The paper's other test is that Poisson arrivals see time averages. We put it to case 1 with exponential intervals of the same mean, by `qlib` and by the three steps.

# %%
poisson = queues[1].replace(interarrival=qlib.Exponential(1 / queues[1].interarrival.mean()))
outcome = attempt(poisson, poisson.interarrival.lst)
time, arrival = by_qlib(poisson)
routes = {
    "qlib in time": time[:64],
    "the three steps": None if isinstance(outcome, str) else outcome[2][:64],
}
report.claim("Section 6", "Poisson batches see the time averages", arrival[:64], routes)

# %% [markdown]
# ## Beyond the paper
#
# ### How long can a stay be?
#
# The paper derives the whole distribution of the sojourn time, and uses only its mean. The tail is set by the longest vacations, in which a backlog builds up.

# %%
with report.figure(
    "sojourn_distribution",
    "The chance of staying longer than $t$. Lines are `qlib`, and markers the simulation with 95% intervals.",
) as axes:
    t = np.linspace(
        0, float(number(max(q.sojourn_time().ppf(0.99) for q in queues.values()), ".2g")), 81
    )
    for i, (case, queue) in enumerate(queues.items()):
        curve(axes, t, queue.sojourn_time().sf(t).clip(1e-4).round(7), i, f"case {case}")
        marks(axes, t[4 + 2 * i :: 10], runs[case].sojourn_time().sf(t[4 + 2 * i :: 10]), i)
    axes.set(xlabel="$t$", ylabel="$P(W_R > t)$", yscale="log", ylim=(1e-3, 1.1))

rows = [
    [case, law.mean(), law.std(), *law.ppf([0.5, 0.9, 0.99])]
    for case, q in queues.items()
    for law in [q.sojourn_time()]
]
report.table(
    "sojourn_quantiles",
    "The sojourn time.",
    ["Case", "Mean", "Standard deviation", "Median", "90%", "99%"],
    rows,
    ".5g",
)

# %% [markdown]
# ### How large can a batch be?
#
# Equations (29) and (43) hold the roots to the power $-(b - 1)$. If large batches are rare, the roots are small, and those powers drown everything else. We take Poisson arrivals at the load of case 1 and the batch sizes of the paper's case 2, let their cut-off $b$ grow, and measure the error against `qlib`. Scaling each equation, which costs one line, about doubles the usable $b$.


# %%
def trial(b):
    """For a cut-off b: the error and the condition number, as written and with scaled equations."""
    chances = stats.poisson.pmf(np.arange(1, b + 1), 0.8)
    q = poisson.replace(batch=dict(enumerate(chances / chances.sum(), 1)))
    q = q.replace(interarrival=qlib.Exponential(poisson.load * mu[0] / q.batch.mean()))
    a_star, exact = q.interarrival.lst, q.joint_pmf(range(b), "arrival")
    with np.errstate(all="ignore"):
        try:
            found = [roots(q, a_star, j) for j in modes]
            (_, plain, _), (_, scaled, condition) = (
                three_steps(q, a_star, found, way) for way in (False, True)
            )
            system = linear_system(q, a_star, np.concatenate(found), np.repeat(modes, b))
            scale = abs(system).max(axis=1)
            inverse = np.linalg.inv(system / scale[:, None]) / scale  # accurate, unlike inv(system)
        except (np.linalg.LinAlgError, ValueError):
            return np.full(4, np.nan)
    errors = [abs(arrival[:b] - exact).max() for arrival in (plain, scaled)]
    return *errors, np.linalg.norm(system, 1) * np.linalg.norm(inverse, 1), condition


# %%
sizes = [4, 8, 13, 18, 25, 30, 36, 52]
errors, conditions = np.array([trial(b) for b in sizes]).T.reshape(2, 2, -1)
ways = ["as written", "with scaled equations"]
rows = [
    [way, *np.where(row < 5e-7, "yes", "**no**")] for way, row in zip(ways, errors, strict=True)
]
report.table(
    "lost_digits_by_size", "Are six decimals right?", ["Largest batch $b$", *map(str, sizes)], rows
)

with report.figure(
    "lost_digits",
    "The condition number of the linear system. As written, most of it is bad scaling.",
) as axes:
    for i, way in enumerate(ways):
        curve(axes, sizes[:-1], coarse(conditions[i, :-1], 1), i, way, marker="o")
    axes.set(xlabel="largest batch $b$", ylabel="condition number", yscale="log")

# %% [markdown]
# ## Scorecard

# %%
report.scorecard()
