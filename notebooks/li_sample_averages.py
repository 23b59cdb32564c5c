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
# ## The questions, and a map
#
# Most results on queues come as transforms, which hide why they are true. This dissertation takes another way. **Follow one endless history of the queue, and count.** A probability is then a *sample average*: the share of the arrivals who find the queue in some state. Every factor of the answer is a count with a meaning.
#
# Its two main chapters put that to work on different questions. So this notebook has two parts, and **you can read either without the other**.
#
# | | Part I: a server that starts late (chapter 2) | Part II: bursts in a finite buffer (chapter 3) |
# | --- | --- | --- |
# | The question | How long do customers wait if the server needs a set-up, takes vacations, or lets work gather first? Which rule for starting is the cheapest? | If arrivals come in bursts, how many find the buffer full, and how long do the others wait? |
# | The idea | Serve the last comer first, and count interruptions | Count the arrivals within one service |
# | What we found | The theorems hold, but for a factor 2 in (2.26) that may be our scan's. A claim that extends one of them to mixed models fails in their usual sense. | The method is right. The worked example's loss is 0.1336, not 0.1128; one misplaced decimal point would explain that. |
#
# Each part runs through the model, the idea on a small case, the method, the results for your parameters, the errata, further questions and exercises. The parameters of both come first, and one scorecard comes last.
#
# You need to know the M/M/1 queue and NumPy. Numbers such as (2.4) are those of the dissertation's formulas, but you do not need it. It uses $T$, $K$, $N$, $\alpha$ and $\mu$ for two things each, so we have renamed some, and say so where they first appear.

# %% tags=["imports", "hide-input"]
from functools import cache

import numpy as np
from scipy import signal, special, stats

import qlib
from qlib.reporting.figures import COLOURS, TWO_TONES, curve, guide, marks, rounded
from qlib.reporting.page import Page
from queueing_papers.li_sample_averages import models, own_readings, worked_example

page = Page("li_sample_averages")

# %% [markdown]
# ## Your parameters, and the answers for them
#
# Chapter 2 has no numerical example, so those defaults are ours. The defaults for chapter 3 are the dissertation's. Your values are used here, in sections I.4 and II.4, and in II.6. Everything else runs on fixed examples.
#
# | Part | Parameter | Meaning |
# | --- | --- | --- |
# | I | `interarrival`, `service` | the laws of the gap between arrivals, and of a service |
# | | `first_service`, `setup`, `vacation` | three things that can delay a busy period; each is tried on its own |
# | | `n_threshold`, `d_threshold`, `t_threshold` | three rules for starting: at so many customers, at so much work (`None` means 3 mean services), or at looks so far apart (`None` means 3 mean gaps) |
# | | `cost_ratio` | the cost of one start, in units of the cost of keeping one customer waiting for one mean gap |
# | II | `arrivals` | the rates at which a hidden phase changes without an arrival, `d0`, and with one, `d1` |
# | | `limited_service`, `capacity` | the law of a service, and the most customers present |
# | | `loss_target` | a share of lost customers to stay under |
# | both | `customers`, `seed` | the length of a simulation, and the seed of its random numbers |
# | | `output_dir` | a folder for the figures and tables, if you want them as files |

# %% tags=["parameters"]
interarrival = {"law": "erlang", "k": 2, "rate": 1}
service = {"law": "exponential", "rate": 1}
first_service = {"law": "erlang", "k": 2, "rate": 1}
setup = {"law": "uniform", "low": 0, "high": 2}
vacation = {"law": "exponential", "rate": 0.5}
n_threshold = 4
d_threshold = None
t_threshold = None
cost_ratio = 10
arrivals = {"d0": [[-1, 0.1], [0.1, -2]], "d1": [[0.9, 0], [0, 1.9]]}
limited_service = {"law": "uniform", "low": 0, "high": 1}
capacity = 3
loss_target = 1e-9
customers = 1000000
seed = 1
output_dir = None

# %% [markdown]
# The library `qlib` solves all these models by methods of its own, and gives the answers at once. The *load* is the arrival rate times the mean service.

# %% tags=["hide-input"]
given = page.read(globals())
late, ruled, limited = models.late_starts(given), models.policies(given), models.limited(given)

summaries = {f"I: {name}": queue.summary() for name, queue in {**late, **ruled}.items()}
summaries["II: finite buffer"] = limited.summary()
summaries.update(models.log_itself(given))
rows = [[name, s.load, s.mean_wait, s.mean_number, s.loss] for name, s in summaries.items()]
header = ["Queue", "Load", "Mean wait", "Mean number present", "Loss"]
page.table("answers", "The answers for your parameters.", header, rows)

# %% [markdown]
# The wait ends when the service begins. The three policies have Poisson arrivals at your rate, as in the dissertation.
#
# If you have a log of arrivals, set `arrivals = {"process": "fitted", "file": "log.csv", "column": "timestamp"}`. The table then gains a row for the log itself, replayed through the same buffer, which shows how far the fitted process is off.
#
# ## Part I. A server that starts late
#
# ### I.1 The models
#
# The *gaps* $X$ between arrivals are independent, with the mean $1/\lambda$. The service times $S$ are independent too, with the cdf $G$ and the mean $\bar s$. (The dissertation writes $T$ and $\mu$.) The load $\rho = \lambda \bar s$ is below 1, the room is unlimited, and one server takes the customers in order. That is the *standard queue*. Each variant changes what happens after the system has run empty.
#
# | Variant | The next busy period |
# | --- | --- |
# | exceptional first service | begins with a service $S'$ of another law |
# | set-up | begins with a set-up time $Z$, which the first arrival triggers |
# | vacations | begins when the server, who takes one vacation $V$ after another, returns to find someone |
# | $N$-policy | begins when $N$ customers have gathered |
# | $D$-policy | begins when the services of those who have gathered add up to more than $D$ |
# | $T$-policy | begins at the first of the server's looks, $T$ apart, that finds someone: a vacation of constant length |
#
# We want the law of a customer's wait $W$.

# %% tags=["hide-input"]
starts = {"standard": 1, "set-up": 2.2, "vacations": 3.1, "$N = 3$": 4.3}
caption = "The same three arrivals, after the system has emptied at time 0. A thick bar is the server at work, and a thin one a set-up or a vacation."
with page.figure("late_starts", caption, height=2.3) as axes:
    for instant in 1, 2.6, 4.3:
        guide(axes, [instant] * 2, [-0.5, 3.5])
        axes.text(instant, -0.7, "arrival", ha="center")
    for row, start in enumerate(starts.values()):
        curve(axes, [start, 6], [row] * 2, 0, linewidth=6, solid_capstyle="butt")
    for row, begin, end in (1, 1, 2.2), (2, 0, 0.7), (2, 0.7, 3.1):
        curve(
            axes,
            [begin + 0.03, end - 0.03],
            [row] * 2,
            1,
            linestyle="-",
            linewidth=2,
            solid_capstyle="butt",
        )
    axes.set(xlabel="time", xticks=[0], yticks=range(4), yticklabels=list(starts), ylim=(3.6, -1.1))

# %% [markdown]
# ### I.2 The idea: serve the last comer first, and count
#
# In the standard queue, a customer's wait is the work that it finds. And the work does not depend on the *order* of service, as long as the server keeps working. So we may choose whatever order makes the counting easy.
#
# Li takes a surprising one from Niu (1988), whose argument this section and step 1 retell; Li's own results begin in step 2. Each arrival interrupts whoever is being served, and the interrupted resume later where they stopped. The customers form a **pile**, of which only the top shrinks. Here is a program that follows the pile, and notes what each arrival finds.


# %% tags=["method"]
def piles_found(gaps, services):
    """For each arrival, the services that remain in the pile, the oldest first."""
    pile, found = [], []
    for gap, service in zip(gaps, services, strict=True):  # the gap comes after the arrival
        found.append(list(pile))
        pile.append(service)
        while pile and pile[-1] <= gap:
            gap -= pile.pop()
        if pile:
            pile[-1] -= gap
    return found


# %% tags=["hide-input"]
gaps, services = [1, 0.5, 2, 2.5, 2, 1, 2.5, 1], [3, 1, 0.5, 0.5, 1.5, 2, 0.2, 0.6]
instants, found = np.cumsum([0, *gaps[:-1]]), piles_found(gaps, services)
caption = "One history of eight customers. Each colour is the work that one of them has left, and only the top one shrinks. The numbers say how many each arrival finds."
with page.figure("pile", caption, height=2.8) as axes:
    for k, (pile, gap) in enumerate(zip(found, gaps, strict=True)):
        tops, t = np.cumsum([0, *pile, services[k]]), np.linspace(0, gap, 41)
        for layer in range(len(pile) + 1):
            owner = max(i for i in range(k + 1) if len(found[i]) == layer)
            low, high = (np.clip(tops[-1] - t, 0, top) for top in tops[layer : layer + 2])
            axes.fill_between(instants[k] + t, low, high, color=COLOURS[owner % 6], linewidth=0)
        axes.text(instants[k], tops[-1] + 0.08, len(pile), ha="center")
    axes.set(xlabel="time", ylabel="work in the pile", ylim=(0, 3.9))

# %% [markdown]
# Four of the eight find nobody, three find one customer, and one finds two. Carry on for ever, and such shares converge. They are the *sample averages*
#
# $$\alpha_j = \lim_{n \to \infty} \frac1n \cdot \#\{\text{arrivals among the first } n \text{ who find } j \text{ in the pile}\}. \tag{2.1}$$
#
# Now for the reason to like this order. **An arrival who finds $j$ interrupts someone who, on arriving, found $j - 1$.** So we can count the arrivals who find $j$ by asking each customer who found $j - 1$ how often it was interrupted. In the picture, the first customer found nobody and was interrupted twice.
#
# And nothing that happens to a customer depends on those *below* it in the pile. So the numbers of interruptions are independent and alike, whatever $j$ is. Call their mean $\eta$. By the law of large numbers,
#
# $$\frac{\alpha_j}{\alpha_{j-1}} = \lim_{n \to \infty} \frac{\text{the interruptions of the first } n \text{ who found } j - 1}{n} = \eta. \tag{2.3}$$
#
# The shares add up to 1, so $\alpha_j = (1 - \eta)\, \eta^j$. With Poisson arrivals, a customer is on top for a time $S$ in all, and is interrupted at the rate $\lambda$. So $\eta = \rho$, *whatever the service law is*. Let us watch that happen, with $\lambda = 1$ and services of exactly 0.6.

# %% tags=["hide-input"]
rng, count = np.random.default_rng(1), 100_000
heights = np.array([len(pile) for pile in piles_found(rng.exponential(size=count), [0.6] * count)])
n = np.unique(np.geomspace(10, count, 150).astype(int))
caption = r"The shares of the first $n$ arrivals who found $j$. They settle on the grey lines, $0.4 \times 0.6^j$."
with page.figure("sample_averages", caption) as axes:
    for j in range(3):
        guide(axes, [10, 3 * count], [0.4 * 0.6**j] * 2)
        curve(axes, n, np.cumsum(heights == j)[n - 1] / n, j, f"$j = {j}$")
    axes.set(xlabel="arrivals so far, $n$", ylabel="sample average", xscale="log")

# %% [markdown]
# No balance equation was written down. The rest of Part I is this argument, with more detail in the count.
#
# ### I.3 The method
#
# We try each step on the default parameters: gaps that are Erlang, the sum of two exponential stages of rate 1, exponential services of mean 1, and so $\rho = 1/2$. The first service is like a gap, the set-up is uniform between 0 and 2, and a vacation is exponential with mean 2.
#
# #### Step 1: the standard queue
#
# When do the interruptions of one customer come, on the clock of its *own* service? The first comes after a gap $X$. Then a whole busy period of others passes on top of it, with that clock stopped. When it resumes, the time to the next arrival is just the *idle period* $I$ that would follow this busy period in a standard queue. The same holds after every later interruption.
#
# So let $u(t)$ be the mean number of the points $X,\ X + I_1,\ X + I_1 + I_2, \dots$ that lie below $t$. (The dissertation writes $m_D$.) Then $\eta = E\, u(S)$. The interruptions that leave more than $x$ to do are those before $S - x$. Let $\alpha_j(x_1, \dots, x_j)$ be the share of arrivals who find $j$, with more than $x_1, \dots, x_j$ left, the oldest first. The argument of (2.3) gives one factor for each:
#
# $$\alpha_j(x_1, \dots, x_j) = (1 - \eta) \prod_{i=1}^j E\, u\big((S - x_i)^+\big). \tag{2.2, 2.4}$$
#
# Here $y^+$ is $\max(y, 0)$. The product says that the remainders are independent, each with the cdf $\Psi(x) = 1 - E\, u((S - x)^+) / \eta$. The wait is their sum. Write $*$ for convolution, and $\Psi^{[j]}$ for the cdf of the sum of $j$ remainders. The standard wait has the cdf
#
# $$H(x) = (1 - \eta) \sum_{j \ge 0} \eta^j\, \Psi^{[j]}(x). \tag{2.7}$$
#
# The dissertation takes $I$ as known, and for Poisson arrivals it is just $X$. Otherwise we find it by going round in a circle. A guess for $I$ gives $u$, and so $H$. And $I$ is what a gap has to spare over a wait and a service, $X - W - S$, given that this is positive. We start from $I = X$, and repeat until nothing changes, which takes six rounds here.
#
# With bursty gaps, an early guess can give $\eta \ge 1$, for which (2.7) is no law. In such a round we put 1 for $\eta$ in the sum, and leave out the factor $1 - \eta$. That does no harm, since the law of $I$ is rescaled to a total of 1 anyway.
#
# **On a grid.** To compute, we put every law on the points $0, h, 2h, \dots$, sharing each value between its two neighbours so as to keep the mean. A sum of independent times is then a convolution of arrays, and the running sum of an array is the cdf halfway to the next point. The example uses 4096 points and $h = 1/128$. The masses of $u$ are those of $X$, plus those of $X + I_1$, and so on. Whatever falls beyond the last point is dropped, so every such sum ends by itself: we stop when a term has less than $10^{-12}$ left on the grid.


# %% tags=["method"]
def plus(first, second):
    """The masses of a sum of independent times."""
    return signal.fftconvolve(first, second)[: len(first)]


def at_zero(size):
    """The masses of a time that is always 0."""
    return np.concatenate([[1.0], np.zeros(size - 1)])


def renewals(masses, doublings=24):
    """The sum of the masses of 0, 1, 2, ... such times. Each round doubles the number of terms."""
    total, power = at_zero(len(masses)), masses
    for _ in range(doublings):
        if power.sum() < 1e-12:
            break
        total, power = total + plus(total, power), plus(power, power)
    return total


def cdf(masses, h, x):
    return np.interp(x, h * (np.arange(len(masses) + 1) - 0.5), [0, *masses.cumsum()])


# %% [markdown]
# One operation does the counting. Given the masses of a time, and those of some points that may fall within it, it gives the masses of *what is left* of the time at those points. A point that falls on the very end is as likely to be just before as just after, so it counts half. Applied to $S$ and the interruptions, the result is $\eta$ times the masses of $\Psi$. Applied to $X$ and the one point $W + S$, and rescaled, it is the law of $I$.
#
# Counting half is right only if exact ties have the chance 0. With constant or measured gaps, an arrival may come at the very end of a constant or measured service or set-up. A grid cannot tell which is first, so our functions decline such cases, and leave them to `qlib`.


# %% tags=["method"]
def left_over(time, points):
    """[k]: the sum over y of points[y] times time[y + k]."""
    left = plus(time[::-1], points)[::-1].copy()
    left[0] /= 2
    return left


@cache
def standard_queue(gap, service, h, size, rounds=300):
    """The masses of the idle period, of the interruptions u, and of the wait (2.7)."""
    if len(gap.atoms.times) and len(service.atoms.times):
        raise qlib.OutOfReach(
            "a grid cannot tell which of two constant times, or two measured ones, ends first"
        )
    X, S = gap.on_grid(h, size), service.on_grid(h, size)
    idle = X
    for _ in range(rounds):
        du = plus(X, renewals(idle))
        remainders = left_over(S, du)
        pile = renewals(remainders / max(remainders.sum(), 1))  # a first guess may make eta > 1
        spare = left_over(X, plus(pile, S))
        idle, before = spare / spare.sum(), idle
        if abs(idle - before).sum() < 1e-8:
            return idle, du, (1 - remainders.sum()) * pile
    raise qlib.OutOfReach(
        "our search for the idle period has not settled, as happens near full load"
    )


# %% tags=["hide-input"]
example, h, size = models.late_starts(page.defaults), 1 / 128, 4096
standard = example["standard"]
idle, du, H = standard_queue(standard.interarrival, standard.service, h, size)

t = np.linspace(0.05, 6, 120)
caption = r"What the theorems need. With Poisson arrivals, the two laws on the left would be one, and $u$ would be the grey line $\lambda t$."
with page.figure("renewal_function", caption, columns=2) as (left, right):
    curve(left, t, cdf(idle, h, t).round(5), 0, "idle period $I$")
    curve(left, t, standard.interarrival.cdf(t), 1, "gap $X$")
    curve(right, t, cdf(du, h, t).round(5), 2, "$u(t)$")
    guide(right, [0, 6], [0, 3])
    left.set(xlabel="$t$", ylabel="cdf")
    right.set(xlabel="$t$", ylabel="mean interruptions")

# %% [markdown]
# These gaps are more regular than exponential ones, so a new customer enjoys a quiet start, and $\eta$ is less than $\rho$.
#
# #### Step 2: an exceptional first service (Theorems 1 and 2)
#
# Only the customer at the bottom of the pile changes. So only the first factor of (2.4) does. With $\eta' = E\, u(S')$, and $\alpha_0'$ again chosen to make the total 1,
#
# $$\begin{gathered} \alpha_j'(x_1, \dots, x_j) = \alpha_0'\; E\, u\big((S' - x_1)^+\big) \prod_{i=2}^j E\, u\big((S - x_i)^+\big), \cr \alpha_0' = \frac{1 - \eta}{1 + \eta' - \eta}. \end{gathered} \tag{2.5}$$


# %% tags=["method"]
def interruptions(queue, law, x, h, size):
    """E u((law - x)^+)"""
    _, du, _ = standard_queue(queue.interarrival, queue.service, h, size)
    left = left_over(law.on_grid(h, size), du)
    return left.sum() - (cdf(left, h, x) if x > 0 else 0)


def share_finding(queue, remaining, h, size):
    """(2.5), which is (2.4) if the first service is an ordinary one."""
    first = queue.first_service or queue.service
    eta, eta_1 = (interruptions(queue, law, 0, h, size) for law in (queue.service, first))
    share = (1 - eta) / (1 + eta_1 - eta)
    for i, x in enumerate(remaining):
        share *= interruptions(queue, queue.service if i else first, x, h, size)
    return share


# %% tags=["hide-input"]
states, exceptional = [[], [0], [0, 0], [1], [1, 0.5]], example["exceptional first service"]
rows = []
for queue in standard, exceptional:
    run = qlib.simulate(queue, rng=1)
    rows += [
        [share_finding(queue, state, h, size) for state in states],
        [run.seen_under_preemption(state) for state in states],
    ]
header = [
    r"$\alpha_0$",
    r"$\alpha_1(0)$",
    r"$\alpha_2(0, 0)$",
    r"$\alpha_1(1)$",
    r"$\alpha_2(1, 0.5)$",
]
page.matrix(
    "The formulas, and the count on a simulated pile.",
    rows,
    ["(2.4)", "counted", "(2.5)", "counted"],
    header,
)

# %% [markdown]
# So $\eta = 0.382$ here. Now take an arrival who does not open a busy period. By the product, it finds what is left of the first service, and *independently* a standard pile on top of that. Its wait therefore has the cdf
#
# $$F * H, \qquad F(x) = 1 - \frac{E\, u\big((S' - x)^+\big)}{\eta'}. \tag{2.6}$$
#
# The others, a share $\alpha_0'$, do not wait. This is the first of several *decompositions*: a standard wait plus an independent extra.
#
# #### Step 3: set-ups and vacations (Theorems 3 and 4)
#
# These two decompositions are Doshi's. Li gives new proofs, and an explicit form for the first.
#
# A **set-up** is the service of an artificial customer at the bottom of the pile. The real customer who triggers it interrupts it at once, so its interruptions come at $0,\ I_1,\ I_1 + I_2, \dots$. Every real customer comes in one of the busy periods that start at those points, and finds a standard pile on top of what is left of the set-up. With $u_0(t)$ for the mean number of those points up to $t$, and $u_0 = 0$ before time 0, the wait has the cdf
#
# $$F_s * H, \qquad F_s(x) = 1 - \frac{E\, u_0(Z - x)}{E\, u_0(Z)}. \tag{2.9}$$
#
# On the grid, the point at 0 is surely within the set-up, so it counts in full.
#
# **Vacations** are artificial customers too, one after another for ever. Cut out all the time spent on real customers, and Figure 1 is what remains. Each arrival who finds no real customer present leaves a *marker* there. It stands for the whole standard busy period that this arrival opens, on top of the vacation.

# %% tags=["hide-input"]
caption = "**Figure 1**, drawn from the text, since our copy lacks it. What is left of the vacation, with the real customers' services cut out. Each marker stands for a whole busy period of theirs, and all its customers find the same amount under them."
with page.figure("figure_1", caption, height=2.5) as axes:
    lengths = page.defaults.vacation.sample(9, rng=1)
    ends = lengths.cumsum()
    cuts = qlib.simulate(standard, 10_000, rng=1).idle_period().values.cumsum()
    cuts = cuts[cuts < ends[-1]]
    corners = (
        np.column_stack([ends - lengths, ends]).ravel(),
        np.column_stack([lengths, 0 * lengths]).ravel(),
    )
    curve(axes, *corners, 0, "vacation left")
    marks(axes, cuts, ends[np.searchsorted(ends, cuts)] - cuts, 1, "a real customer arrives")
    axes.set(xlabel="time spent on vacation", ylabel="work")

# %% [markdown]
# The markers are one idle period apart, and know nothing of the vacations. So in the long run they fall at random places in them, unless all the times are multiples of one step. What is left of a vacation at a random place, its *residual*, has the density $P\{V > x\} / E\,V$. **Theorem 4** follows: the wait is a standard wait plus an independent residual vacation.


# %% tags=["method"]
def beyond(masses, total, h):
    """The masses of the density P(time > x), for a time that has this total probability."""
    tail = total - masses.cumsum()
    return h * (tail + np.concatenate([[0], tail[:-1]])) / 2


def late_start(queue, h, size):
    """The masses of the wait, by (2.6), (2.9), Theorem 4 or (2.7)."""
    idle, du, H = standard_queue(queue.interarrival, queue.service, h, size)
    if queue.first_service:
        left = left_over(queue.first_service.on_grid(h, size), du)
        empty = share_finding(queue, [], h, size)
        return empty * at_zero(size) + (1 - empty) * plus(left / left.sum(), H)
    if queue.setup:
        setup = queue.setup.on_grid(h, size)
        later = plus(idle, renewals(idle))
        left = setup + left_over(setup, later)  # the point at 0, and the later ones
        return plus(left / left.sum(), H)
    if queue.vacation:
        return plus(beyond(queue.vacation.on_grid(h, size), 1, h) / queue.vacation.mean(), H)
    return H


# %% [markdown]
# A grid is only an approximation. So we work on two, one twice as fine as the other, and give up unless the two cdfs agree to 0.0003. Both reach past the largest $x$ that is asked for, and so far that a gap, a service or a set-up is longer with a chance below $10^{-7}$.


# %% tags=["method"]
def on_two_grids(theorem, queue, x, sizes=(2048, 4096)):
    """The cdf at x of the wait whose masses `theorem` gives."""
    laws = [queue.interarrival, queue.service, queue.first_service, queue.setup]
    if len(laws[0].atoms.times) and any(len(law.atoms.times) for law in laws[2:] if law):
        raise qlib.OutOfReach(
            "a grid cannot tell which of two constant times, or two measured ones, ends first"
        )
    span = 2 ** np.ceil(np.log2(max(*x, *(law.ppf(1 - 1e-7) for law in laws if law))))
    rough, fine = (cdf(theorem(queue, span / size, size), span / size, x) for size in sizes)
    if abs(rough - fine).max() > 3e-4:
        raise qlib.OutOfReach("our grid is too coarse for such different scales of time")
    return fine


# %%
x, each_x = [0.5, 1.5, 4, 8], ["$x = 0.5$", "1.5", "4", "8"]
rows = [on_two_grids(late_start, queue, x) for queue in example.values()]
page.matrix(r"$P\{W \le x\}$.", rows, example, each_x, ".3f")

# %% [markdown]
# #### Step 4: the $D$-policy (Theorems 5 and 6)
#
# From here on the arrivals are Poisson, so $u(t) = \lambda t$. The example keeps $\lambda = 1/2$ and exponential services of mean 1, and takes $D = 3$.
#
# Under a policy, the delay at the start depends on the customers themselves, so it is no independent artificial service. Li's way out is to sort the cycles by how many customers gather. In an *$n$-busy period*, the $n$-th is the one who switches the server on. Write $G^{[n]}$ for the cdf of $n$ services; $G^{[0]}$ is that of a time 0. Then that has the chance
#
# $$b_n = G^{[n-1]}(D) - G^{[n]}(D). \tag{2.10}$$
#
# **Those who gather.** The $k$-th of the $n$ waits for $n - k$ more arrivals, an Erlang time whose cdf we call $\Gamma_{n-k}$. It also waits for the work ahead of it. That work is $y$, *and* this is an $n$-busy period, if the next $n - k$ services stay within $D - y$ and one more does not. So its cdf $L_{kn}$ has
#
# $$b_n\, dL_{kn}(y) = \big[G^{[n-k]}(D - y) - G^{[n-k+1]}(D - y)\big]\, dG^{[k-1]}(y). \tag{2.11}$$
#
# **Those who come later.** To them, all who gathered are one *super-customer*, with an exceptional first service $U_n$. It is a sum of $n$ services that passed $D$ only with the last one. So they wait as in (2.6), with $F_n$ in place of $F$. Since $u(t) = \lambda t$, that is just the residual of $U_n$, with the density $P\{U_n > x\} / E\,U_n$. The mean of $U_n$ is $D$ plus the overshoot:
#
# $$E\,U_n = D + \frac1{b_n} \Big[\bar s\, G^{[n-1]}(D) - \int_0^D \big(1 - G(y)\big)\, G^{[n-1]}(D - y)\, dy\Big]. \tag{2.15}$$
#
# **How many of each?** While $U_n$ is served, $\lambda E\,U_n$ arrive, during their services $\rho$ times as many, and so on. So an $n$-busy period serves on average
#
# $$J_n = n + \frac{\lambda\, E\,U_n}{1 - \rho} \tag{2.16}$$
#
# customers, and any busy period $J = \sum_n b_n J_n$. (The dissertation writes $E(K)$.) A random *customer* is in an $n$-busy period with chance $b_n J_n / J$, not $b_n$, since long periods hold more customers. That is (2.20).


# %% tags=["method"]
def sums_of_services(queue, h, size, most=80):
    """The masses of 0, 1, 2, ... services, until they are almost surely past D."""
    G, sums = queue.service.on_grid(h, size), [at_zero(size)]
    while cdf(sums[-1], h, queue.policy.threshold) > 1e-10:
        if (
            len(sums) > most
            or len(queue.service.atoms.times)
            or queue.policy.threshold > h * (size - 1)
        ):
            raise qlib.OutOfReach(
                "our grid needs services without atoms, and a D of a few dozen at most"
            )
        sums.append(plus(sums[-1], G))
    return sums


def n_busy_period(queue, n, h, size, as_printed=False):
    """(2.10), (2.15) and (2.16): b_n, E U_n and J_n."""
    D, G, sums = queue.policy.threshold, queue.service, sums_of_services(queue, h, size)
    lam, before = 1 / queue.interarrival.mean(), cdf(sums[n - 1], h, D)
    b = before - cdf(sums[n], h, D)
    used = beyond(G.on_grid(h, size), 1, h) @ cdf(sums[n - 1], h, D - h * np.arange(size))
    U = D + (G.mean() * before - (G.mean() if as_printed else used)) / b
    return b, U, n + lam * U / (1 - lam * G.mean())


# %% tags=["hide-input"]
three = models.policies(page.defaults)
b, U, J = np.transpose([n_busy_period(three["D-policy"], n, h, size) for n in range(1, 17)])
labels = ["$b_n$", "$E\\,U_n$", "$J_n$", "$b_n J_n / J$"]
page.matrix(
    f"The $n$-busy periods. Here $J = {b @ J:.2f}$.",
    np.array([b, U, J, b * J / (b @ J)])[:, :7],
    labels,
    ["$n = 1$", *range(2, 8)],
    ".3f",
)

# %% [markdown]
# An exponential service overshoots by its own mean, so $E\,U_n$ is always 4. The last row leans towards larger $n$ than the first.
#
# Now count. Per cycle, add up the customers who wait at most $x$, and divide by all the customers. This is **Theorem 5**:
#
# $$P\{W \le x\} = \frac1J \sum_{n \ge 1} b_n \Big[\sum_{k=1}^n L_{kn} * \Gamma_{n-k}(x) + \frac{\lambda\, E\,U_n}{1 - \rho}\, F_n * H(x)\Big]. \tag{2.21}$$
#
# The product $E\,U_n \cdot F_n$ has the density $P\{U_n > x\}$, so the sum over $n$ needs only the law of the gathered work $U$ as a whole. Let $m(t) = \sum_{n \ge 1} G^{[n]}(t)$ be the mean number of services that fit into $t$. The work stands at 0 or at some $y \le D$ before the last service, so for $x \ge D$
#
# $$P\{U > x\} = 1 - G(x) + \int_0^D \big(1 - G(x - y)\big)\, dm(y).$$
#
# On average $1 + m(D)$ gather, so by Wald's identity $J = (1 + m(D)) / (1 - \rho)$. The sum over $n$ stops when $G^{[n]}(D)$ is below $10^{-10}$. On the grid, a point at $D$ itself counts half. That is right for services with a density. Constant or measured ones can add up to exactly $D$, which does not yet start the server, so our function declines them.


# %% tags=["method"]
def d_policy(queue, h, size):
    """(2.21): the masses of the wait."""
    lam = 1 / queue.interarrival.mean()
    D = queue.policy.threshold
    sums = sums_of_services(queue, h, size)
    rho, gap = lam * queue.service.mean(), queue.interarrival.on_grid(h, size)
    fits = [cdf(masses, h, D - h * np.arange(size)) for masses in sums]  # G^[n](D - y)
    ahead = sum(sums)  # the work ahead, summed over the places k

    total, erlang = np.zeros(size), at_zero(size)
    for later in range(len(sums) - 1):  # this is n - k
        total += plus(ahead * (fits[later] - fits[later + 1]), erlang)  # (2.11)
        erlang = plus(erlang, gap)

    U = plus(ahead * fits[0], sums[1]) * (1 - fits[0])
    H = standard_queue(queue.interarrival, queue.service, h, size)[2]
    total += lam / (1 - rho) * plus(beyond(U, 1, h), H)
    return total * (1 - rho) / cdf(ahead, h, D)


# %% [markdown]
# Taking means in (2.21) gives **Theorem 6**. With $W_M$ for the wait in the standard queue,
#
# $$\begin{gathered} E\,W = E\,W_M + \frac1{1 + m(D)} \int_0^D t\, dm(t) \cr {} + \frac{1 - \rho}{\lambda\, (1 + m(D))} \Big[\int_0^D m(D - t)\, dm(t) + m(D)\Big]. \end{gathered} \tag{2.22}$$
#
# The first two terms are the mean *work* in the system. The second line is time spent waiting for the server to be switched on, so the wait exceeds the work. Its bracket equals $\sum_n n\, G^{[n]}(D)$. We shall need that distinction in step 6.


# %% tags=["method"]
def d_policy_means(service, rho, D, h, size):
    """The two extra terms of (2.22), and m(D). D may be an array."""
    dm = renewals(service.on_grid(h, size)) - at_zero(size)
    m = cdf(dm, h, D)
    work = cdf(h * np.arange(size) * dm, h, D) / (1 + m)
    switched_off = (1 - rho) * service.mean() / rho * (cdf(plus(dm, dm), h, D) + m) / (1 + m)
    return work, switched_off, m


# %% [markdown]
# #### Step 5: the $N$-policy and the $T$-policy (Theorem 7)
#
# Under the $N$-policy every cycle is an $N$-busy period, and the services are not conditioned on anything. A share $1 - \rho$ of the customers find the server off. So, with $F^{(N)}$ for the residual of $N$ services,
#
# $$P\{W \le x\} = \frac{1 - \rho}{N} \sum_{k=1}^N G^{[k-1]} * \Gamma_{N-k}(x) + \rho\, F^{(N)} * H(x), \tag{2.25}$$
#
# $$E\,W = E\,W_M + \frac{N - 1}{2 \lambda}. \tag{2.26}$$
#
# That mean goes back to Yadin and Naor. Its 2 is our mending; see I.5. Of that extra wait, the part $\rho$ is extra work, and $(1 - \rho)(N - 1) / (2\lambda)$ is waiting for the switch. The $T$-policy is Theorem 4, with a residual that is uniform between 0 and $T$. The example takes $N = 4$ and $T = 6$.


# %% tags=["method"]
def n_policy(queue, h, size):
    """(2.25): the masses of the wait."""
    N, rho = queue.policy.threshold, queue.service.mean() / queue.interarrival.mean()
    sums, erlangs = [at_zero(size)], [at_zero(size)]
    for _ in range(N):
        sums.append(plus(sums[-1], queue.service.on_grid(h, size)))
        erlangs.append(plus(erlangs[-1], queue.interarrival.on_grid(h, size)))
    gathering = sum(plus(sums[k - 1], erlangs[N - k]) for k in range(1, N + 1))
    F = beyond(sums[N], 1, h) / (N * queue.service.mean())
    H = standard_queue(queue.interarrival, queue.service, h, size)[2]
    return (1 - rho) / N * gathering + rho * plus(F, H)


def n_policy_extra(queue, as_printed=False):
    """(2.26): the mean wait, less that of the standard queue."""
    return (queue.policy.threshold - 1) * queue.interarrival.mean() / (1 if as_printed else 2)


def t_policy(queue, h, size):
    vacation = qlib.Deterministic(queue.policy.threshold)
    return late_start(queue.replace(policy=None, vacation=vacation), h, size)


# %% tags=["hide-input"]
theorems = {"D-policy": d_policy, "N-policy": n_policy, "T-policy": t_policy}
work, switched_off, _ = d_policy_means(standard.service, 0.5, 3, h, size)
means = [1 + work + switched_off, 1 + n_policy_extra(three["N-policy"]), 1 + 6 / 2]
rows = [
    [*on_two_grids(theorems[name], queue, x), mean, queue.waiting_time().std()]
    for (name, queue), mean in zip(three.items(), means, strict=True)
]
caption = r"$P\{W \le x\}$ for $D = 3$, $N = 4$ and $T = 6$, the mean wait, and its standard deviation by `qlib`."
page.matrix(caption, rows, three, [*each_x, "Mean", "Deviation"], ".3f")

# %% [markdown]
# All three policies make the mean wait 4, where the standard queue has 1. But they are not alike. The $T$-policy spreads the waits least, because it never lets anyone wait for *others* to come. The $D$-policy spreads them most. That is why a whole distribution is worth having.
#
# #### Step 6: which policy is the cheapest?
#
# Why start late at all? Because switching the server on and off again costs $c_1$, and a late start shares that among more customers. Waiting costs $c_2$ per customer and unit of time. So the cost per customer is
#
# $$c_1 / J + c_2\, E\,W. \tag{2.27}$$
#
# We leave out the standard wait, which no policy changes, and measure costs in units of $c_2 / \lambda$. One ratio remains, $\kappa = \lambda c_1 / c_2$, which the dissertation calls $\alpha$. The cost of the $D$-policy is then, with $E\,W$ from (2.22),
#
# $$C_D = \frac{\kappa (1 - \rho)}{1 + m(D)} + \lambda\, (E\,W - E\,W_M). \tag{2.28}$$
#
# For exponential services $m(t) = t / \bar s$, and with $d = D / \bar s$ it becomes
#
# $$C_D = \frac{\kappa (1 - \rho) + d^2/2 + (1 - \rho)\, d}{1 + d}. \tag{2.29}$$
#
# For the other two, the dissertation quotes only the optima. Their costs hold for any service law. The $T$-policy departs from (2.27), since its server must be switched on in order to look. So it pays $c_1$ at every look, even a vain one, and its looks come at the rate $(1 - \rho)/T$:
#
# $$C_N = \frac{\kappa (1 - \rho)}{N} + \frac{N - 1}{2}, \qquad C_T = \frac{\kappa (1 - \rho)}{\lambda T} + \frac{\lambda T}{2}.$$
#
# Set the derivatives to zero, treating $N$ as a real number as Li does. (The dissertation does not give $T^*$.) With $A = \sqrt{1 + 2 (1 - \rho)(\kappa - 1)}$ and $B = \sqrt{2 \kappa (1 - \rho)}$,
#
# $$d^* = A - 1, \qquad N^* = \lambda T^* = B, \tag{2.32, 2.37}$$
#
# $$C_D^* = A - \rho, \qquad C_T^* = B, \qquad C_N^* = B - \tfrac12. \tag{2.34–2.36}$$
#
# Li assumes $\kappa > 1$ and $N^* > 1$. If $\kappa \le 1$ the best $D$ is 0, and if $B \le 1$ the best $N$ is 1.


# %% tags=["method"]
def d_cost(service, rho, kappa, D, h, size):
    """(2.28), for any service law."""
    work, switched_off, m = d_policy_means(service, rho, D, h, size)
    return kappa * (1 - rho) / (1 + m) + rho / service.mean() * (work + switched_off)


def costs(rho, kappa, x):
    """C_D by (2.29), C_N and C_T, if d, N and lambda T are x."""
    starts = kappa * (1 - rho)
    return (
        (starts + x**2 / 2 + (1 - rho) * x) / (1 + x),
        starts / x + (x - 1) / 2,
        starts / x + x / 2,
    )


def optima(rho, kappa):
    """The best d and the best real N; and the least C_D, C_N and C_T."""
    A, B = np.sqrt(1 + 2 * (1 - rho) * (kappa - 1)), np.sqrt(2 * kappa * (1 - rho))
    return (A - 1, B), (A - rho, B - 1 / 2, B)


# %% [markdown]
# The $T$-policy is the dearest. Between the other two, $A^2 - B^2 = 2\rho - 1$ gives
#
# $$C_D^* - C_N^* = \frac{1 - 2\rho}{2} \Big(1 - \frac{2}{A + B}\Big). \tag{2.39}$$
#
# Li also gives an upper bound on $\rho$ for the bracket to be positive, and notes that it holds automatically, as it does for $\kappa > 1$ and $N^* > 1$. So **for exponential services, $D$ wins if $\rho > 1/2$, and $N$ wins below.**
#
# That is the conclusion of the chapter, and it was news. Boxma had proved that the $D$-policy *always* beats the $N$-policy. But that was for a charge on the work in the system, and Li charges for the customers' delay. Li's explanation is that the two differ by the time spent waiting for the switch, which steps 4 and 5 gave as
#
# $$\frac{1}{\lambda J} \sum_n n\, G^{[n]}(D) \quad \text{under } D, \qquad (1 - \rho)\, \frac{N - 1}{2\lambda} \quad \text{under } N.$$
#
# For the same mean number who gather, the first is the larger: under $D$ that number is random, and a cycle in which many gather makes many wait long. Both shrink as the load grows. So, as Li argues, in light traffic this term can overturn the verdict, and in heavy traffic it cannot. To charge for work, take $\lambda$ times these terms off the costs, which are in units of $c_2 / \lambda$.

# %% tags=["hide-input"]
thresholds, rows = np.linspace(0.01, 20, 2000), []
for rho in 0.2, 0.8:
    work, _, m = d_policy_means(standard.service, rho, thresholds, h, size)
    for_work = (
        10 * (1 - rho) / (1 + m) + rho * work,
        10 * (1 - rho) / thresholds + rho * (thresholds - 1) / 2,
    )
    rows.append([*np.min(for_work, axis=1), *optima(rho, 10)[1][:2]])
header = ["Work: $D$", "Work: $N$", "Delay: $D$", "Delay: $N$"]
caption = r"The least cost at $\kappa = 10$, by what is charged for."
page.matrix(caption, rows, [r"$\rho = 0.2$", r"$\rho = 0.8$"], header, ".2f")

# %% [markdown]
# Charged for work, $D$ wins at both loads. Charged for delay, it loses at the light one.
#
# ### I.4 The results for your parameters
#
# Three routes lead to these, which share only the laws. **Lines** are the solver in `qlib`, **rings** are the theorems as programmed above, and **dots** are a simulation that serves in order and knows only the rules of I.1.


# %% tags=["hide-input"]
def rings(label, queue, x):
    return on_two_grids(theorems.get(label, late_start), queue, x).round(4)


def draw_waits(name, caption, queues):
    samples = {label: page.simulate(queue).waiting_time() for label, queue in queues.items()}
    top = rounded(
        max(np.quantile(sample.values, 0.95) for sample in samples.values()) + given.service.mean(),
        1,
    )
    x = (np.arange(60) + 0.37) * top / 60  # off the round values, where constant times make jumps
    with page.figure(name, caption) as axes:
        for i, (label, queue) in enumerate(queues.items()):
            some = x[i + 1 :: 6]
            by_theorem = page.attempt(f"The rings for the {label}", rings, label, queue, some)
            curve(axes, x, queue.waiting_time().cdf(x).round(4), i, label)
            marks(axes, some, by_theorem, i, marker="o", markersize=7)
            marks(axes, some, samples[label].cdf(some), i, marker=".", fillstyle="full")
        axes.set(xlabel="$x$", ylabel=r"$P(W \leq x)$", ylim=(-0.02, 1))


draw_waits("renewal_waits", "The wait with your gaps, and with each way to start late.", late)

# %% [markdown]
# The height at which a curve starts is the share who do not wait. A set-up or a vacation makes even the first customer of a busy period wait, and moves the whole standard curve to the right. An exceptional first service spares that one customer.

# %% tags=["hide-input"]
D, N, T = (queue.policy.threshold for queue in ruled.values())
draw_waits(
    "policy_waits",
    f"The wait with Poisson arrivals, for $D = {D:g}$, $N = {N}$ and $T = {T:g}$.",
    ruled,
)

laws = {name: queue.waiting_time() for name, queue in ruled.items()}
rows = [
    [name, law.mean(), law.std(), law.moment(3), ruled[name].customers_per_cycle()]
    for name, law in laws.items()
]
header = ["Policy", "Mean", "Standard deviation", "Third moment", "Customers per cycle"]
page.table("policy_moments", "The moments of the wait, by `qlib`.", header, rows, ".7g")

# %% [markdown]
# Read the first column against the last: the wait is the price, and fewer starts per customer are what it buys. (The $T$-policy also pays for its vain looks.) The costs put both on one scale, for your load and your `cost_ratio`.

# %% tags=["hide-input"]
rho, kappa = late["standard"].load, given.cost_ratio
x = np.linspace(0.05, 1, 96) * np.ceil(2 * np.sqrt(2 * kappa * (1 - rho)) + 2)
whole = np.unique(np.ceil(x[::12]))
caption = "The cost of each policy, if your services were exponential. Lines are the formulas of step 6, and markers `qlib`."
with page.figure("costs", caption) as axes:
    for i, (name, cost) in enumerate(zip(ruled, costs(rho, kappa, x), strict=True)):
        curve(axes, x, cost, i, name)
        marks(axes, whole, [models.exponential_cost(name, rho, kappa, each) for each in whole], i)
    lowest = np.min(costs(rho, kappa, x), axis=1)
    axes.set(xlabel=r"threshold: $d$, $N$ or $\lambda T$", ylabel=r"added cost, in $c_2 / \lambda$")
    axes.set(ylim=(0.8 * lowest.min(), 1.8 * lowest.max()))

best = page.attempt("The optima", models.best_policies, ruled["N-policy"], kappa)
caption = "The optima that `qlib` finds for your own service law. Its $N$ is whole."
page.table(
    "optima",
    caption,
    ["Policy", "Threshold", "Added cost"],
    best or [[name, None, None] for name in ruled],
    ".4g",
)

# %% [markdown]
# To the left of its minimum a policy starts too often, and to the right it lets too many wait. The right side is the gentler one: a threshold that is too high by some amount costs less than one that is too low by the same amount.
#
# ### I.5 Where the print goes wrong
#
# #### Do vacations always just add a residual?
#
# After Theorem 4, and in its summary, the dissertation says that its proof also covers vacations *combined* with a first service, a set-up or a policy. The wait would then be that of the same queue without vacations, plus a residual vacation. We try that claim on four queues of I.3, each with its exponential vacations of mean 2 added: the $N$-policy and the $D$-policy, with Poisson arrivals, and the set-up and the first service, with Erlang gaps.

# %% tags=["hide-input"]
rows = [
    [name, "mean wait", claimed, both.waiting_time().mean(), own_readings.simulated_mean(both)]
    for name, (both, claimed) in own_readings.with_vacations().items()
]
page.table(
    "decomposition",
    "The claimed decomposition.",
    ["Vacations with", "Quantity", "Claimed", "qlib", "Simulated"],
    rows,
    ".5g",
)

# %% [markdown]
# It fails in all four, and for one reason. Figure 1 needs the real customers to behave just as they would without vacations. But one vacation can hold several of its markers. In the usual meaning of these models, all those customers then share *one* set-up or first service, and count together towards *one* threshold. That changes the wait. In these four it gets shorter, though with a very short first service it would get longer.
#
# **Could Li be right?** Yes, in another model. Give every marker of Figure 1 a set-up, an exceptional service or a threshold of its own. That is, start and hold the customers exactly as if there were no vacations, and only then pass them to the server. Then the proof goes through, and a simulation of that model agrees:

# %% tags=["hide-input"]
rows = [
    [own_readings.with_vacations()[name][1], mean]
    for name, mean in own_readings.each_marker_its_own().items()
]
page.matrix(
    "The mean wait, if each marker gets its own.",
    rows,
    own_readings.each_marker_its_own(),
    ["Claimed", "Simulated"],
    ".3f",
)

# %% [markdown]
# But a server that takes customers in order would then set up several times within one stretch of work, or hold customers back while it is working, and the dissertation's definitions of a set-up or a policy do not suggest that. It does not spell out the combined models themselves. For the mean wait under the $N$-policy, Li credits the result to Lee and Srinivasan, whose paper we have not seen. Theorem 4 itself is right.
#
# #### A factor 2 in (2.26)
#
# The print has $(N - 1)/\lambda$ for the extra wait under the $N$-policy. That is how long the first customer waits for the others. The average customer of the $N$ waits half as long. In the example, the print would make the mean wait 7, where it is 4. The distribution (2.25) in the same theorem is right, and Li's own discussion of the costs has the 2. So this is a slip of the pen, or of our scan.
#
# #### Misprints
#
# None of these affects a result, and the second and third may be the scan's. We pass over slips of an index or a sign within the proofs, which the next line mends.
#
# | Where | Our copy has | It should have |
# | --- | --- | --- |
# | (2.8), the first line | the shares of (2.5) over $1 - \alpha_0'$, without a factor | the factor $\eta^{j-1}$; the next line is right |
# | (2.15a), which is (2.15) for $n = 1$ | an integral up to $\infty$, which would leave no overshoot | one up to $D$ |
# | after (2.22) | a sum for $m(t)$ that starts at $n = 0$, and has $D$ for $t$ | $n = 1$; Theorem 6 is right with the usual $m$, which Li goes on to use |
# | (2.38), in our units | $C_D^* - C_T^* = -\dfrac{\rho (1 - \rho)^2 + B}{A + B}$ | $-\dfrac{(1 - \rho)^2 + 2 \rho B}{A + B + \rho}$; the sign, and so the conclusion, stands |
# | services of a constant length $\bar s$ | the $D$-policy is the $N$-policy with $N = \lfloor \bar s / D \rfloor + 1$ | $\lfloor D / \bar s \rfloor + 1$ |
#
# ### I.6 Beyond the dissertation
#
# #### What if $N$ must be whole?
#
# The dissertation says that it treats $N$ as real, and for real $N$ its rule is right. But a server cannot wait for half a customer. Rounding costs the $N$-policy something, while $D$ can be tuned freely.


# %% tags=["hide-input"]
def best_N_cost(rho, kappa, whole):
    best = np.maximum(np.sqrt(2 * kappa * (1 - rho)), 1)
    candidates = [np.floor(best), np.ceil(best)] if whole else [best]
    return np.min([costs(rho, kappa, N)[1] for N in candidates], axis=0)


edges = np.linspace(0, 1, 81), np.geomspace(1, 100, 81)
rho, kappa = np.meshgrid((edges[0][1:] + edges[0][:-1]) / 2, np.sqrt(edges[1][1:] * edges[1][:-1]))
caption = "The cheapest policy for exponential services: $D$ where dark, $N$ where light."
with page.figure("winner", caption, columns=2, sharey=True) as maps:
    for axes, whole, title in zip(
        maps, [False, True], [r"real $N \geq 1$", "whole $N$"], strict=True
    ):
        d_wins = optima(rho, kappa)[1][0] < best_N_cost(rho, kappa, whole)
        axes.pcolormesh(*edges, 1 * d_wins, cmap=TWO_TONES, rasterized=True)
        axes.text(0.12, 55, "N", fontsize=14)
        axes.text(0.8, 55, "D", fontsize=14, color="white")
        axes.set(title=title, xlabel=r"load $\rho$", yscale="log")
    maps[0].set(ylabel=r"cost ratio $\kappa$")

# %% [markdown]
# With whole $N$, the $D$-policy gains stripes of lighter load, wherever $N^*$ falls about midway between two whole numbers. The widest is at small $\kappa$. At $\rho = 0.2$ and $\kappa = 1.25$ it costs 0.983, and the best whole $N$ costs 1.
#
# #### Does the closing conjecture hold?
#
# The chapter ends with a conjecture: for *any* service law, the $D$-policy tends to win in heavy traffic, and the $N$-policy in light traffic. We minimise (2.28) for five laws of mean 1, whose variances are 0 (constant), 1/3 (Erlang, and uniform), 1.72 (lognormal) and 4 (hyper-exponential, with two phases that share the mean equally). We do so over the twenty loads 0.025, 0.075, …, 0.975, and sixteen cost ratios that rise geometrically from 1.25 to 100.

# %% tags=["hide-input"]
shapes = {
    "constant": qlib.Deterministic(1),
    "Erlang": qlib.Erlang(3, 3),
    "uniform": qlib.Uniform(0, 2),
    "hyper-exponential": qlib.HyperExponential([1 / 7, 6 / 7], [0.25, 2]),
    "lognormal": qlib.Mixture([1], [stats.lognorm(1, scale=np.exp(-0.5))]),
}
loads, ratios = np.arange(0.025, 1, 0.05), np.geomspace(1.25, 100, 16)[:, None]
step, each_D = 0.01, (np.arange(2400) + 0.5) * 0.01
least = {
    name: np.transpose([d_cost(law, rho, ratios, each_D, step, 2400).min(axis=1) for rho in loads])
    for name, law in shapes.items()
}
savings = {
    (name, whole): (best_N_cost(loads, ratios, whole) - cost).round(4)
    for name, cost in least.items()
    for whole in (False, True)
}

caption = "What the best $D$ saves over the best whole $N$, averaged over the cost ratios. Above zero, $D$ wins. With constant services the two policies are one, as Li notes."
with page.figure("conjecture", caption) as axes:
    for i, name in enumerate(shapes):
        curve(axes, loads, savings[name, True].mean(axis=0).round(4), i, name)
    axes.set(xlabel=r"load $\rho$", ylabel=r"saving, in $c_2 / \lambda$")

rows = [
    [
        name,
        "whole" if whole else "real",
        *(f"{np.sum(part > 0)} : {np.sum(part < 0)}" for part in np.split(saving, 4, axis=1)),
    ]
    for (name, whole), saving in savings.items()
    if name != "constant"
]
header = ["Service", "$N$", r"$\rho < 1/4$", "to $1/2$", "to $3/4$", "to 1"]
page.table(
    "conjecture_shares",
    "Of 80 cases in each range of loads, how many $D$ wins, and how many $N$ does.",
    header,
    rows,
)

# %% [markdown]
# **We find the conjecture supported, as the tendency that Li says it is.** For none of the four random laws does $N$ ever win at a load above 3/4. Where $D$ does not win there, the two tie, because waiting does not pay under either. Below a load of 1/4, a real $N$ always wins, and a whole one nearly always: the exceptions are at the smallest $\kappa$, as in the map above.
#
# Li names no load at which the winner changes, and it is not $1/2$ in general. For the two laws that vary more than an exponential one it is lower, except for the lognormal law at the smallest $\kappa$. For such laws the number present says little about the work, which is what $D$ knows. And a scan of five laws proves nothing about all of them.
#
# ### I.7 What to take away
#
# - **Choose the order of service that makes the counting easy.** The work, and so the wait in order of arrival, does not depend on it.
# - **Those below a customer in the pile do not affect it.** That makes the pile a product, and whatever lies at the bottom an independent extra wait.
# - **An independent extra needs an independent cause.** Once the delay and the customers interact, count the cycles afresh, and weight each by its customers.
# - **The best policy depends on what you charge for.** Work and delay are the same only while the server is never off with customers present.
#
# **Exercise 1.** With Poisson arrivals, what does (2.7) give for the mean wait? You may know the answer by another name.

# %% tags=["hide-cell"]
_, _, H = standard_queue(qlib.Exponential(0.6), qlib.Uniform(0, 2), 1 / 64, 4096)
page.say(
    r"With $u(t) = \lambda t$, a remainder is a residual service, of mean $E S^2 / (2 \bar s)$. There are $\rho / (1 - \rho)$ of them on average. "
    r"So $E\,W = \lambda\, E S^2 / (2 (1 - \rho))$, which is Pollaczek and Khinchine's formula. "
    rf"For $\lambda = 0.6$ and services uniform between 0 and 2 that is 1, and the grid gives {np.arange(4096) / 64 @ H:.3f}."
)

# %% [markdown]
# **Exercise 2.** Let the set-up be exponential. What is $F_s$ then, whatever the gaps are? This is Li's own check of Theorem 3.

# %% tags=["hide-cell"]
with_setup = late_start(standard.replace(setup=qlib.Exponential(0.5)), h, size)
with_vacations = late_start(example["vacations"], h, size)
page.say(
    "What is left of an exponential time is exponential again, so $F_s$ is the law of the set-up itself. So is the residual of an exponential vacation. "
    rf"With a mean of 2, both give $P\{{W \le 3\}}$ alike: {cdf(with_setup, h, 3):.3f} and {cdf(with_vacations, h, 3):.3f}."
)

# %% [markdown]
# ## Part II. Bursts in a finite buffer
#
# ### II.1 The model
#
# One server takes customers in order, and a service time has the cdf $G$. At most $K$ customers can be present, the one in service included. Whoever finds $K$ is lost.
#
# The arrivals are driven by a hidden *phase*, a Markov chain on a few states. Two matrices describe it. Entry $(m, l)$ of $\mathbf d_1$ is the rate at which an arrival comes and the phase goes from $m$ to $l$. Off its diagonal, $\mathbf d_0$ holds the rates of changes *without* an arrival. Its diagonal is negative, such that each row of $\mathbf d_0 + \mathbf d_1$ adds up to 0.
#
# Li calls this a *C-process*, hence C/G/1/K. The dissertation's analysis holds for any such process. It computes the inputs for a Poisson stream whose rate depends on the phase, in which $\mathbf d_1$ is diagonal. We use the two matrices, which are now the standard notation, and cover every case at once. In Li's example the rate is 0.9 in phase 1 and 1.9 in phase 2, and the phase switches at the rate 0.1:
#
# $$\mathbf d_0 = \begin{pmatrix} -1 & 0.1 \cr 0.1 & -2 \end{pmatrix}, \qquad \mathbf d_1 = \begin{pmatrix} 0.9 & 0 \cr 0 & 1.9 \end{pmatrix}.$$
#
# The services are uniform between 0 and 1, and $K = 3$.

# %% tags=["hide-input"]
caption = "One service, with $K = 4$. It starts with one customer waiting. Its first two arrivals get in, and the third is lost. Each finds the one in service, the one who waited, and the earlier arrivals."
with page.figure("one_service", caption, height=2.7) as axes:
    curve(axes, [0, 1, 2.5, 4.5, 8, 9], [3, 2, 3, 4, 3, 3], drawstyle="steps-post")
    curve(axes, [1, 8], [0.9] * 2, 1, linestyle="-", linewidth=5, solid_capstyle="butt")
    for instant, height, text in (
        (2.5, 3, "finds 2"),
        (4.5, 4, "finds 3"),
        (6.3, 4, "finds 4: lost"),
    ):
        marks(axes, instant, height, marker="v", color="black", fillstyle="full")
        axes.text(instant, height + 0.2, text, ha="center")
    axes.annotate("", (4.5, 1.4), (8, 1.4), arrowprops={"arrowstyle": "<->"})
    axes.text(6.25, 1.55, "what the second finds left", ha="center")
    axes.set(xlabel="time", ylabel="number present", xticks=[], yticks=range(2, 5), ylim=(0.5, 4.7))

# %% [markdown]
# We want shares of all arrivals, along one endless history. Let $\alpha^0$ be the share who find the system empty. Let $\alpha^j(x)$ be the share who find $j \ge 1$ present, with at most $x$ of the service left. Then $\alpha^K(\infty)$ is the *loss*.
#
# Two warnings on Li's notation, which we keep. The $x$ here means *at most* $x$ left, where that of Part I meant *more than* $x$. And the upper marks on $\alpha$, and below on $\mathbf a$, $\theta$ and $\sigma$, are indices, not powers.
#
# ### II.2 The idea: count the arrivals within one service
#
# Take Poisson arrivals at the rate 1, services of exactly 1, and $K = 2$. Every arrival either finds the system empty, or falls within some service. So let us count **per service**.
#
# - One arrival falls within a service, on average.
# - The first of them, if there is one, gets in. That happens with chance $1 - e^{-1} = 0.632$.
# - The others are lost. On average that is $1 - 0.632 = 0.368$.
# - If there is none, which has the chance $e^{-1} = 0.368$, the system empties, and the next arrival finds it so.
#
# Per service there are thus $0.368 + 0.632 + 0.368 = 1.368$ arrivals in all. Dividing by that gives the shares: $\alpha^0 = 0.269$, $\alpha^1(\infty) = 0.462$, and a loss of 0.269.
#
# With more room and with phases, services are no longer all alike. They differ in how many wait when they start, and in the phase at that moment. So we need two things: **how often each kind of service occurs, and whom each kind meets.** That is Niu and Cooper's method for Poisson arrivals, which Li extends to phases.
#
# ### II.3 The method
#
# We try each step on Li's example.
#
# #### Step 1: arrivals within a given time
#
# Let $\mathbf P(n, t)$ be the matrix whose entry $(m, l)$ is the chance of $n$ arrivals within $t$, with the phase going from $m$ to $l$. Look at the first instant, which may bring an arrival or not:
#
# $$\frac{d}{dt} \mathbf P(n, t) = \mathbf d_0\, \mathbf P(n, t) + \mathbf d_1\, \mathbf P(n - 1, t). \tag{3.16}$$
#
# At $t = 0$ it is the identity matrix $\mathbf I$ for $n = 0$, and otherwise 0. We need only $n < K$, and the sum $\mathbf P(t)$ over all $n$, which obeys the same equation with $\mathbf d_0 + \mathbf d_1$ alone.
#
# Li solves this by eigenvalues, and we do so too in II.5. But there is a way that always works. Let a clock tick at the rate $\Lambda$ of the largest diagonal entry of $-\mathbf d_0$, which is 2 in the example. At a tick the phase moves with an arrival by the matrix $\mathbf d_1 / \Lambda$, and without one by $\mathbf I + \mathbf d_0 / \Lambda$. Let $\mathbf R(k, n)$ be the matrix for $n$ arrivals in $k$ ticks, so that $\mathbf R(0, n) = \mathbf P(n, 0)$. Then
#
# $$\begin{gathered} \mathbf R(k + 1, n) = (\mathbf I + \mathbf d_0 / \Lambda)\, \mathbf R(k, n) + (\mathbf d_1 / \Lambda)\, \mathbf R(k, n - 1), \cr \mathbf P(n, t) = \sum_k e^{-\Lambda t} \frac{(\Lambda t)^k}{k!}\, \mathbf R(k, n). \end{gathered}$$
#
# For $\mathbf P(t)$, put the $k$-th power of $\mathbf I + (\mathbf d_0 + \mathbf d_1) / \Lambda$ in place of $\mathbf R(k, n)$. We shall need only as many ticks as can fall within a service, and stop soon after the chance of more has dropped below $10^{-13}$.


# %% tags=["method"]
@cache
def by_ticks(queue, most=400):
    """Lambda, and R[k, n] for n < K. One more entry, the last, is the sum over all n."""
    d0, d1, K = queue.arrivals.d0, queue.arrivals.d1, queue.capacity
    rate, identity = -d0.diagonal().min(), np.eye(len(d0))
    enough = 1 - queue.service.poisson_weights(rate, most).cumsum() < 1e-13
    if not (2 <= K <= 1000 / len(d0) and enough.any()):
        raise qlib.OutOfReach(
            f"this notebook needs K > 1, 1000 states at most, and {most} ticks in a service at most"
        )
    R = np.zeros((enough.argmax() + 10, K + 1, *d0.shape))
    R[0, 0] = R[0, K] = identity
    for k in range(len(R) - 1):
        R[k + 1] = (identity + d0 / rate) @ R[k]
        R[k + 1, 1:K] += d1 / rate @ R[k, : K - 1]
        R[k + 1, K] += d1 / rate @ R[k, K]
    return rate, R


# %% [markdown]
# #### Step 2: arrivals within a service
#
# Average over the service time:
#
# $$\mathbf a^n = \int_0^\infty \mathbf P(n, t)\, dG(t), \qquad \mathbf a = \int_0^\infty \mathbf P(t)\, dG(t). \tag{3.4, 3.21}$$
#
# That needs only the chance of $k$ ticks within a service, which every law of `qlib` supplies as `poisson_weights`. We also need the matrix $\mathbf Q$ that takes the phase at any moment to the phase just after the next arrival. The mean times spent in each phase until then are $(-\mathbf d_0)^{-1}$, so
#
# $$\mathbf Q = (-\mathbf d_0)^{-1}\, \mathbf d_1. \tag{3.13}$$


# %% tags=["method"]
def within_service(queue):
    """(3.4) and (3.21): a[n] for n < K, and their whole sum last."""
    rate, R = by_ticks(queue)
    return np.tensordot(queue.service.poisson_weights(rate, len(R)), R, axes=1)


def next_phase(queue):
    """(3.13)"""
    return np.linalg.solve(-queue.arrivals.d0, queue.arrivals.d1)


# %% tags=["hide-input"]
theirs = models.limited(page.defaults)
a, entries = within_service(theirs), ["$1 \\to 1$", "$1 \\to 2$", "$2 \\to 1$", "$2 \\to 2$"]
labels = [r"$\mathbf a^0$", r"$\mathbf a^1$", r"$\mathbf a^2$", r"$\mathbf a$", r"$\mathbf Q$"]
page.matrix("Li's example.", np.reshape([*a, next_phase(theirs)], (5, 4)), labels, entries)

# %% [markdown]
# #### Step 3: how often each kind of service occurs
#
# Just after a service starts, $i = 0, \dots, K - 2$ customers wait: one of the $K$ places is in use, and one has just been freed. (So we need $K \ge 2$.) Li tells apart a further state $0'$, in which nobody waits *and* the service opens a busy period. With the phase $m$, these states form a Markov chain from one start to the next.
#
# From $i$, or from $0'$ with $i = 0$, a service with $n$ arrivals leads to $i - 1 + n$. There are two exceptions. If that is $-1$, the system empties, and the next arrival opens a busy period; so we go to $0'$, by the matrix $\mathbf a^0 \mathbf Q$. And the room cuts it off at $K - 2$, which gets all the remaining $n$:
#
# $$i \to K - 2: \qquad \mathbf a - \sum_{n=0}^{K-2-i} \mathbf a^n. \tag{3.20}$$
#
# The stationary law of this chain is $\sigma_m^i$, and its balance equations are the dissertation's (3.3). For $K = 3$ the matrix is
#
# $$\begin{pmatrix} \mathbf a^0 \mathbf Q & \mathbf a^1 & \mathbf a - \mathbf a^0 - \mathbf a^1 \cr \mathbf a^0 \mathbf Q & \mathbf a^1 & \mathbf a - \mathbf a^0 - \mathbf a^1 \cr 0 & \mathbf a^0 & \mathbf a - \mathbf a^0 \end{pmatrix}.$$


# %% tags=["method"]
def chain(queue, a):
    """The matrix of (3.3), in blocks by phase. The states are 0', 0, ..., K - 2."""
    K, blocks = queue.capacity, np.zeros((queue.capacity, queue.capacity, *a[0].shape))
    for state in range(K):
        i = max(state - 1, 0)
        for n in range(K - 1 - i):
            blocks[state, i + n] = a[n] if i + n > 0 else a[0] @ next_phase(queue)
        blocks[state, K - 1] = a[K] - a[: K - 1 - i].sum(axis=0)
    return np.block([list(row) for row in blocks])


def stationary(matrix, phases):
    """sigma[state, phase]"""
    equations = np.vstack([(matrix.T - np.eye(len(matrix)))[:-1], np.ones(len(matrix))])
    return np.linalg.solve(equations, [*np.zeros(len(matrix) - 1), 1]).reshape(-1, phases)


# %% tags=["hide-input"]
matrix = chain(theirs, a)
sigma, kinds = stationary(matrix, 2), [f"${i}, {m}$" for i in ("0'", 0, 1) for m in (1, 2)]
page.matrix(
    "The chain on the states $i, m$, and its stationary law.",
    [*matrix, sigma.ravel()],
    [*kinds, r"$\sigma$"],
    kinds,
)

# %% [markdown]
# #### Step 4: whom a service meets
#
# Take a service that starts in phase $m$. Its $(n + 1)$-th arrival comes at the time $t$ with the density $\sum_l (\mathbf P(n, t)\, \mathbf d_1)_{ml}$. That arrival finds the service going on, with at most $x$ left, if the service lasts between $t$ and $t + x$. So the chance to meet such an arrival is
#
# $$\theta_m^n(x) = \int_0^\infty \big[G(t + x) - G(t)\big] \sum_l \big(\mathbf P(n, t)\, \mathbf d_1\big)_{ml}\, dt. \tag{3.9, 3.12}$$
#
# With $\mathbf P(t)$ in place of $\mathbf P(n, t)$ we get their sum $\theta_m(x)$. In particular, $\theta_m(\infty)$ is the mean number of arrivals within the service, lost or not.
#
# In terms of ticks, $\theta_m^n(x) = \sum_k w_k(x) \sum_l (\mathbf R(k, n)\, \mathbf d_1)_{ml}$. Here $w_k(x)$ is the mean time that the service spends with $k$ ticks behind it and at most $x$ to go:
#
# $$w_k(x) = w_k(\infty) - \int_0^\infty \big[1 - G(t + x)\big]\, e^{-\Lambda t}\, \frac{(\Lambda t)^k}{k!}\, dt.$$
#
# And $w_k(\infty)$ is the chance of more than $k$ ticks within the service, over $\Lambda$. We take the integral by Gauss's rule on short pieces, cut at quantiles of the law and at its kinks. Measured times $y_1, y_2, \dots$ have too many kinks for that, but give an exact sum. For them $w_k(\infty)$ is the average over $i$ of the chance of more than $k$ ticks within $y_i$, over $\Lambda$. The integral is the same average, with each $y_i$ replaced by $(y_i - x)^+$.


# %% tags=["method"]
@cache
def landmarks(law):
    """The kinks of a law, and quantiles that reach far into both of its tails."""
    return np.concatenate([law.kinks, law.ppf(special.expit(np.arange(-30, 30)))])


def theta(queue, x, pieces=64):
    """(3.9): [n, m] for n < K, and their whole sum last."""
    (rate, R), law = by_ticks(queue), queue.service
    k = np.arange(len(R))
    time = (1 - law.poisson_weights(rate, len(R)).cumsum()) / rate
    if x < np.inf and isinstance(law, qlib.Empirical):
        early = qlib.Empirical((law.samples - x).clip(0))  # the part with more than x left
        time -= (1 - early.poisson_weights(rate, len(R)).cumsum()) / rate
    elif x < np.inf:
        end = len(R) / rate
        edges = np.unique(np.clip([*np.linspace(0, end, pieces), *landmarks(law) - x], 0, end))
        nodes, weights = special.roots_sh_legendre(8)
        t = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
        dt = np.outer(np.diff(edges), weights).ravel()
        time -= stats.poisson.pmf(k[:, None], rate * t) @ (law.sf(t + x) * dt)
    return np.tensordot(time, R, axes=1) @ queue.arrivals.d1.sum(axis=1)


# %% tags=["hide-input"]
rows = np.hstack([theta(theirs, 0.5), theta(theirs, np.inf)])
header = [f"$m = {m}$, $x = {x}$" for x in (0.5, r"\infty") for m in (1, 2)]
page.matrix(
    "Li's example.",
    rows,
    [r"$\theta_m^0$", r"$\theta_m^1$", r"$\theta_m^2$", r"$\theta_m$"],
    header,
)

# %% [markdown]
# #### Step 5: from services to arrivals
#
# Li calls this *successive relative sampling*. Pick an arrival at random, and narrow down.
#
# 1. It falls within some service with chance $1 - \alpha^0$.
# 2. Given that, the service is of the kind $(i, m)$ with a chance proportional to $\sigma_m^i\, \theta_m(\infty)$. It is not just $\sigma_m^i$, because a service that meets more arrivals is more likely to have met ours. The sum of these weights is $\bar n = \sum_{i,m} \sigma_m^i\, \theta_m(\infty)$, the mean number of arrivals in a service. (This is (3.29), where it is called $E(N)$.)
# 3. Given that, ours follows $n$ others and finds at most $x$ left with chance $\theta_m^n(x) / \theta_m(\infty)$. It then finds $\min(1 + i + n,\, K)$ present.
#
# Multiply the three, and $\theta_m(\infty)$ cancels. Counting $0'$ as $i = 0$, and with $\theta^n = 0$ for negative $n$,
#
# $$\alpha^j(x) = \frac{1 - \alpha^0}{\bar n} \sum_{i,m} \sigma_m^i\, \theta_m^{j-1-i}(x), \qquad 1 \le j < K. \tag{3.10b}$$
#
# For $j = K$, the sum is $\sum \sigma_m^i\, \theta_m(x)$ less the sums for all smaller $j$. At $x = \infty$ call that remainder $\beta$, the mean number lost in one service.
#
# We still lack $\alpha^0$. Each customer who gets in starts one service, and those who found the system empty start the services of state $0'$. So, with $\sigma' = \sum_m \sigma_m^{0'}$,
#
# $$\alpha^0 = \big(1 - \alpha^K(\infty)\big)\, \sigma'. \tag{3.10a}$$
#
# Together with $\alpha^K(\infty) = (1 - \alpha^0)\, \beta / \bar n$, that gives the loss:
#
# $$\alpha^K(\infty) = \frac{(1 - \sigma')\, \beta}{\bar n - \sigma' \beta}. \tag{3.11a}$$


# %% tags=["method"]
def met(sigma, thetas):
    """[j - 1, m]: the sums in (3.10b), with the remainder for j = K."""
    K, sums = len(sigma), np.zeros(sigma.shape)
    for state in range(K):
        i = max(state - 1, 0)
        for j in range(i + 1, K):
            sums[j - 1] += sigma[state] * thetas[j - 1 - i]
    sums[K - 1] = sigma.sum(axis=0) * thetas[-1] - sums.sum(axis=0)
    return sums


def empty_and_lost(sigma, at_infinity):
    """(3.29), (3.10a) and (3.11a): n-bar, alpha^0 and the loss."""
    n_bar = sigma.sum(axis=0) @ at_infinity[-1]
    beta = met(sigma, at_infinity)[-1].sum()
    opening = sigma[0].sum()
    loss = (1 - opening) * beta / (n_bar - opening * beta)
    return n_bar, (1 - loss) * opening, loss


def alphas(queue, each_x):
    """[x, j]: alpha^0, alpha^1(x), ..., alpha^K(x)."""
    sigma = stationary(chain(queue, within_service(queue)), len(queue.arrivals.d0))
    n_bar, empty, _ = empty_and_lost(sigma, theta(queue, np.inf))
    return np.array(
        [[empty, *(1 - empty) / n_bar * met(sigma, theta(queue, x)).sum(axis=1)] for x in each_x]
    )


# %%
each_j = [f"$j = {j}$" for j in range(4)]
page.matrix(
    r"$\alpha^j(x)$ in Li's example.",
    alphas(theirs, [0.5, np.inf]),
    ["$x = 0.5$", r"$x = \infty$"],
    each_j,
)

# %% [markdown]
# So 13.36% of the customers are lost.
#
# #### Step 6: the wait
#
# A customer who gets in and finds $j \ge 1$ waits for what is left of one service, and for $j - 1$ whole ones. With $G^{[n]}$ for the cdf of $n$ services,
#
# $$P\{W \le x\} = \frac{1}{1 - \alpha^K(\infty)} \Big[\alpha^0 + \sum_{j=1}^{K-1} \int_0^x G^{[j-1]}(x - t)\, d\alpha^j(t)\Big]. \tag{3.1}$$
#
# We take the integrals as convolutions on an even grid, on which each service time is shared between its two neighbouring points. We use two grids, one twice as fine as the other, and give up unless they agree to 0.002.


# %% tags=["method"]
def admitted_wait(queue, until, points=64):
    """(3.1), at 17 even times from 0 to `until`."""
    table = alphas(queue, np.linspace(0, until, points + 1))
    admitted = 1 - alphas(queue, [np.inf])[0, -1]

    def on_grid(every):
        found = table[::every]
        one, total = queue.service.on_grid(until / points * every, len(found)), np.zeros(len(found))
        for j in reversed(range(1, queue.capacity)):  # Horner's rule: each round adds a service
            total = np.convolve(total, one)[: len(found)] + found[:, j]
        return (found[:, 0] + total)[:: points // 16 // every] / admitted

    if abs(on_grid(1) - on_grid(2)).max() > 2e-3:
        raise qlib.OutOfReach("our grid for (3.1) is too coarse for this service law")
    return on_grid(1)


# %%
page.matrix(
    r"$P\{W \le x\}$ in Li's example.",
    [admitted_wait(theirs, 2)[::4]],
    ["(3.1)"],
    ["$x = 0$", 0.5, 1, 1.5, 2],
    ".3f",
)

# %% [markdown]
# #### A short cut for two kinds of service
#
# For some laws no integral is needed. Let $\mathcal P(n, s) = \int_0^\infty e^{-st}\, \mathbf P(n, t)\, dt$. Transforming (3.16) makes it a linear system:
#
# $$(s \mathbf I - \mathbf d_0)\, \mathcal P(n, s) = \begin{cases} \mathbf I, & n = 0, \cr \mathbf d_1\, \mathcal P(n - 1, s), & n \ge 1. \end{cases} \tag{3.38}$$
#
# If $G(x) = \sum_c \xi_c (1 - e^{-\mu_c x})$, where some weights $\xi_c$ may even be negative, every integral above is such a transform. With $\mathbf 1$ for a column of ones,
#
# $$\begin{gathered} \mathbf a^n = \sum_c \xi_c \mu_c\, \mathcal P(n, \mu_c), \cr \theta^n(x) = \sum_c \xi_c (1 - e^{-\mu_c x})\, \mathcal P(n, \mu_c)\, \mathbf d_1 \mathbf 1. \end{gathered} \tag{3.34, 3.36}$$
#
# If the service is Erlang, with $k$ stages of rate $\mu$ (there are no ticks here, and $i$ is no state), we need derivatives in $s$. Let $\mathcal P_i(n)$ be $(-\mu)^i / i!$ times the $i$-th one at $s = \mu$. Differentiating (3.38) shows that for $i \ge 1$ it solves the same system, with $\mu\, \mathcal P_{i-1}(n) + \mathbf d_1 \mathcal P_i(n - 1)$ on the right. Then
#
# $$\begin{gathered} \mathbf a^n = \mu\, \mathcal P_{k-1}(n), \cr \theta^n(x) = \sum_{i<k} P\{k - i \text{ stages take at most } x\}\; \mathcal P_i(n)\, \mathbf d_1 \mathbf 1. \end{gathered} \tag{3.42, 3.45}$$
#
# The sums over all $n$ follow in the same way, from $\mathbf d_0 + \mathbf d_1$.


# %% tags=["method"]
def transforms(queue, s, orders):
    """(3.38) and (3.39): P_i(n) as [i, n], with the sum over all n last."""
    d0, d1, K = queue.arrivals.d0, queue.arrivals.d1, queue.capacity
    identity, P = np.eye(len(d0)), np.zeros((orders, K + 1, *d0.shape))
    for i in range(orders):
        for n in range(K + 1):
            right = s * P[i - 1, n] if i else identity * (n in (0, K))
            if 0 < n < K:
                right = right + d1 @ P[i, n - 1]
            P[i, n] = np.linalg.solve(s * identity - (d0 + d1 if n == K else d0), right)
    return P


def for_exponentials(queue, x):
    """(3.34) to (3.37): a and theta(x)."""
    a, thetas = 0, 0
    for xi, mu in zip(queue.service.weights, queue.service.rates, strict=True):
        (P,) = transforms(queue, mu, 1)
        a = a + xi * mu * P
        thetas = thetas + xi * (1 - np.exp(-mu * x)) * P @ queue.arrivals.d1.sum(axis=1)
    return a, thetas


def for_erlang(queue, x):
    """(3.42) to (3.46): a and theta(x)."""
    k, mu = queue.service.k, queue.service.rate
    P = transforms(queue, mu, k)
    timed = sum(stats.gamma.cdf(mu * x, k - i) * P[i] for i in range(k))
    return mu * P[k - 1], timed @ queue.arrivals.d1.sum(axis=1)


# %% tags=["hide-input"]
erlang = theirs.replace(service=qlib.Erlang(2, 4))
short_a, short_theta = for_erlang(erlang, 0.5)
rows = [[*short_a[1, 0], *short_theta[1]], [*within_service(erlang)[1, 0], *theta(erlang, 0.5)[1]]]
header = ["$a_{11}^1$", "$a_{12}^1$", r"$\theta_1^1(0.5)$", r"$\theta_2^1(0.5)$"]
page.matrix(
    "Li's arrivals, with Erlang services of two stages of rate 4.",
    rows,
    ["short cut", "steps 2 and 4"],
    header,
    ".6f",
)

# %% [markdown]
# ### II.4 The results for your parameters
#
# Three routes lead to these, which share only the laws: the steps as programmed above, the solver in `qlib`, and a simulation that knows only the rules of II.1. Simulated values come with 95% intervals. So one in twenty misses the exact value, and since these shares come from one run, they tend to miss together.

# %% tags=["hide-input"]
run, K, mean = page.simulate(limited), given.capacity, given.limited_service.mean()
caption = "The start of a simulation. Whoever arrives while the path is in the grey band, at the capacity, is lost."
with page.figure("limited_path", caption, height=2.2) as axes:
    instants, present = run.path(90)
    axes.fill_between(instants[[0, -1]], 0.93 * K, 1.07 * K, color="0.85", linewidth=0)
    curve(axes, instants, present, drawstyle="steps-post", linewidth=1)
    axes.set(xlabel="time", ylabel="number present")

rates = np.sort_complex(np.linalg.eigvals(given.arrivals.d0).round(12))
caption = r"The eigenvalues of your $\mathbf d_0$: the rates of decay in the law of a gap between arrivals."
page.table("eigenvalues", caption, ["", "Eigenvalue"], enumerate(rates, start=1), ".7g")

# %% tags=["hide-input"]
some_j = np.unique([*np.linspace(0, min(K, 12), 4).round().astype(int), K])
x = np.linspace(0, 2 * mean, 41)
by_steps = page.attempt("Steps 1 to 5", lambda: list(alphas(limited, [*x[4::4], np.inf]).T))
rows = [
    [j, by_steps and by_steps[j][-1], limited.seen_on_arrival(j), run.seen_on_arrival(j)]
    for j in some_j
]
header = ["$j$", "Steps 1 to 5", "qlib", "Simulation"]
page.table(
    "found", "The share of arrivals who find $j$. The last line is the loss.", header, rows, ".8f"
)

caption = r"$\alpha^j(x)$. Lines are `qlib`, rings the steps, and dots the simulation."
with page.figure("seen_on_arrival", caption) as axes:
    for i, j in enumerate(some_j[1:]):
        curve(axes, x, limited.seen_on_arrival(j, x), i, f"$j = {j}$")
        marks(axes, x[4::4], by_steps and by_steps[j][:-1].round(5), i, marker="o", markersize=7)
        marks(axes, x[4::4], run.seen_on_arrival(j, x[4::4]), i, marker=".", fillstyle="full")
    axes.set(xlabel="$x$", ylabel=r"$\alpha^j(x)$")

# %% [markdown]
# Each curve rises towards the share in the table. Those who find many present tend to have come late in a long service, so what they find left need not follow the same law as for those who find few. That is why the wait needs the joint law, and not just the queue length.

# %% tags=["hide-input"]
x = np.linspace(0, 4 * mean, 81)
by_3_1 = page.attempt("(3.1)", lambda: admitted_wait(limited, 4 * mean).round(4))
caption = "The wait of a customer who gets in. The line is `qlib`, rings are (3.1), and dots the simulation. It starts at the share of those who get in that find the system empty."
with page.figure("limited_wait", caption, height=2.8) as axes:
    curve(axes, x, limited.waiting_time().cdf(x).round(5))
    marks(axes, x[::5], by_3_1, marker="o", markersize=7)
    marks(axes, x[::5], run.waiting_time().cdf(x[::5]), marker=".", fillstyle="full")
    axes.set(xlabel="$x$", ylabel=r"$P(W \leq x)$")

# %% [markdown]
# ### II.5 The worked example, and where it goes wrong
#
# The dissertation prints every stage of its example, and ends with a loss of 0.1128. We found 0.1336. Let us walk through it, with the print beside ours. **Bold** marks a number of ours from which the print is more than 0.0004 away, which is more than rounding to four decimals at each step explains.
#
# #### The arrivals
#
# Li solves (3.16) in closed form. Let $\gamma_g$ be the eigenvalues of $\mathbf d_0$, here $\gamma_1 = -2.009902$ and $\gamma_2 = -0.990098$. They must be distinct, which those of Erlang gaps, for one, are not. Let $\mathbf E_g$ be the product of the right and the left eigenvector of $\gamma_g$, scaled so that the $\mathbf E_g$ add up to $\mathbf I$. Then $\mathbf P(0, t) = \sum_g \mathbf E_g\, e^{\gamma_g t}$, and each further arrival raises the degree of a polynomial by one:
#
# $$\mathbf P(n, t) = \sum_g \sum_{p=0}^n \mathbf C_{n,g,p}\; t^p\, e^{\gamma_g t}. \tag{3.18}$$
#
# Put that into (3.16), compare the terms in $t^p e^{\gamma_g t}$, and multiply by $\mathbf E_f$. That gives our form of Li's recursion (3.19):
#
# $$(\gamma_g - \gamma_f)\, \mathbf E_f \mathbf C_{n,g,p} + (p + 1)\, \mathbf E_f \mathbf C_{n,g,p+1} = \mathbf E_f\, \mathbf d_1\, \mathbf C_{n-1,g,p}.$$
#
# Start with all of $\mathbf C_{n,g,p}$ at 0, and go down from $p = n - 1$. For $f = g$ it gives a part of $\mathbf C_{n,g,p+1}$, and for $f \ne g$ a part of $\mathbf C_{n,g,p}$. The one part that is still free follows from $\mathbf P(n, 0) = 0$.


# %% tags=["method"]
def closed_form(d0, d1, count):
    """The eigenvalues, and C[n, g, p] for n < count."""
    gamma, vectors = map(np.real_if_close, np.linalg.eig(d0))
    order, inverse = np.argsort(gamma + 0j), np.linalg.inv(vectors)
    gamma, E = gamma[order], [np.outer(vectors[:, g], inverse[g]) for g in order]
    C = np.zeros((count, len(d0), count, *d0.shape), dtype=gamma.dtype)
    C[0, :, 0] = E
    for n in range(1, count):
        for g in range(len(d0)):
            for p in reversed(range(n)):
                forcing = d1 @ C[n - 1, g, p]
                C[n, g, p + 1] += E[g] @ forcing / (p + 1)
                rest = forcing - (p + 1) * C[n, g, p + 1]
                C[n, g, p] += sum(
                    E[f] @ rest / (gamma[g] - gamma[f]) for f in range(len(d0)) if f != g
                )
        C[n, :, 0] -= E @ C[n, :, 0].sum(axis=0)
    return gamma, C


# %% tags=["hide-input"]
ours = worked_example.quantities(
    closed_form, within_service, next_phase, chain, stationary, theta, met, empty_and_lost
)


def beside(caption, *names, file=None):
    page.table(
        file,
        caption,
        ["Quantity", "Printed", "Ours", "Largest gap"],
        worked_example.rows(ours, names),
    )


caption = r"The entry $1 \to 1$: the coefficients of $1, t, t^2$ for $\gamma_1$, then for $\gamma_2$. And the matrices of step 2, by rows."
beside(caption, "P11(0,t)", "P11(1,t)", "P11(2,t)", "a⁰", "a¹", "a²", "a", "Q")

# %% [markdown]
# There are slips in $\mathbf P(2, t)$, and so in $\mathbf a^2$. But they are a false trail. With $K = 3$, (3.20) uses only $\mathbf a$, $\mathbf a^0$ and $\mathbf a^1$, and those are right.
#
# #### The chain

# %% tags=["hide-input"]
beside(
    "The blocks of the chain, and its solution.",
    "0 → 0′",
    "0 → 0",
    "0 → 1",
    "1 → 0",
    "1 → 1",
    "σ⁰′",
    "σ⁰",
    "σ¹",
)

# %% [markdown]
# Here it is. The printed equations are right, and **the printed solution does not solve them.** By phase, it is $\sigma^{0'} = (0.2591,\ 0.1638)$, $\sigma^0 = (0.1921,\ 0.1625)$ and $\sigma^1 = (0.0621,\ 0.1604)$. Put it into the equation for $\sigma_1^0$, with $\sigma^{0'} + \sigma^0 = (0.4512,\ 0.3263)$:
#
# $$0.2384 \times 0.4512 + \boxed{0.0156} \times 0.3263 + 0.6327 \times 0.0621 + 0.02 \times 0.1604 = 0.1552.$$
#
# That should give back 0.1921, and is 19% short. The other five equations miss too, but all alike: each right side is 4.5% to 4.6% too large. That points to one wrong equation, and to a rescaling of the whole.
#
# The dissertation does not say how it solved the system. One way is to iterate: put a guess into the right sides, rescale the result to a total of 1, and repeat. That converges even if a coefficient is wrong, and the rescaling hides it. So we misplace the decimal point of each coefficient in turn, one place either way, and see where the iteration ends.


# %% tags=["method"]
def iterated(matrix, rounds=200):
    sigma = np.ones(len(matrix))
    for _ in range(rounds):
        sigma = sigma @ matrix
        sigma /= sigma.sum()
    return sigma


# %% tags=["hide-input"]
printed_sigma = page.in_print("example", "σ⁰′", "σ⁰", "σ¹").values
trials = [
    (abs(iterated(matrix) - printed_sigma).max(), description, matrix)
    for description, matrix in worked_example.misplaced_points()
]
trials.sort(key=lambda trial: trial[0])
rows = [[description, gap] for gap, description, _ in trials[:3]]
page.table(
    None,
    f"The best of {len(trials)} slips.",
    ["Slip", r"Largest gap to the printed $\sigma$"],
    rows,
    ".4f",
)

sigmas = {
    "printed": printed_sigma,
    "the printed system, with the slip": iterated(trials[0][2]),
    "the printed system, solved": iterated(worked_example.printed_chain()),
    "ours": sigma.ravel(),
}
rows = [
    [name, *each, *empty_and_lost(each.reshape(3, 2), theta(theirs, np.inf))[1:]]
    for name, each in sigmas.items()
]
header = [
    r"Source of $\sigma$",
    *(rf"$\sigma_{m}^{{{i}}}$" for i in ("0'", 0, 1) for m in (1, 2)),
    r"Gives $\alpha^0$",
    "Gives the loss",
]
page.table("sigma", "Where the example goes wrong.", header, rows, ".4f")

# %% [markdown]
# One slip stands out: **0.156 for the boxed 0.0156.** It gives all six printed values to a unit in the last place, with nothing to adjust. We have not seen Li's working, so this is a reconstruction, but it is hardly chance. Without the slip, the printed system gives our answer.
#
# #### The rest follows
#
# No service lasts longer than 1 here, so $x = 1$ is as good as $\infty$. The dissertation gives $\beta$ phase by phase.

# %% tags=["hide-input"]
beside("The last steps.", "θ⁰(1)", "θ¹(1)", "θ(1)", "β", "E(N)", "α⁰", "α³(1)")

x = np.linspace(0, 1, 41)
caption = (
    r"$\alpha^j(x)$ in Li's example. Lines are ours, and markers the dissertation's final formulas."
)
with page.figure("printed_alphas", caption) as axes:
    for j, values in enumerate(alphas(theirs, x).T[1:], start=1):
        curve(axes, x, values.round(6), j - 1, f"$j = {j}$")
        marks(axes, x[::4], worked_example.printed_function(f"α{'¹²³'[j - 1]}(x)", x[::4]), j - 1)
    axes.set(xlabel="$x$", ylabel=r"$\alpha^j(x)$")

# %% [markdown]
# The small slip in $\theta_2^0(1)$ hardly matters: it turns the 0.1134 of the table before into the printed 0.1128. The wrong $\sigma$ does matter. It has too many services in the quiet phase, so it understates the loss by a sixth. In the last, expanded form of $\alpha^2(x)$, the term $x e^{-\gamma_1 x}$ also has $0.0316$ where Li's own numbers give $0.02855$. That term is 7.46 at $x = 1$, which is why the four expanded formulas add up to 1.0224 there.
#
# **Does it matter?** Not to the method. But do not test a program against the printed answer. For reference, here is every printed number. The coefficients of $\theta^n$ and $\alpha^j$ are those of $1, x, e^{-\gamma_1 x}, e^{-\gamma_2 x}, x e^{-\gamma_1 x}, x e^{-\gamma_2 x}, x^2, e^{0.2x}$, and for $\theta_m$ those of $1, x, x^2, e^{0.2x}$, all for $x \le 1$. The "weights of θ" are the factors in (3.10b), by phase: for $i = 0$, for $i = 1$, and their sum. The "terms of (3.11a)" are $(1 - \sigma') \beta$ and $\sigma' \beta$.

# %% tags=["hide-input"]
beside("The worked example.", *ours, file="worked_example")

# %% [markdown]
# #### Misprints in the method
#
# None of these affects a result, and the example does the right thing in the first two. The first and the third may well be the scan's, as may a few indices in the example.
#
# | Where | Our copy has | It should have |
# | --- | --- | --- |
# | (3.3b) | balance equations for $0 \le j < K - 3$, which leaves one state out | $j \le K - 3$ |
# | (3.20) | a sum of $\mathbf a^{j+1-i}$ over $j = 0, \dots, K - 1$ | $j = -1, \dots, K - 3$, which is step 3's sum |
# | (3.1) | $d\alpha^j(x)$ under the integral | $d\alpha^j(t)$ |
# | (3.40) | $k!$ in the Erlang density | $(k - 1)!$, as in the formulas after it |
#
# A remark in passing says that the system (3.16), whose eigenvalues are those of $\mathbf d_0$, cannot have complex ones, since probabilities cannot be negative. That is true for two phases. But a probability can oscillate about something positive, and three phases in a cycle are enough. The closed form still holds then, in complex numbers.
#
# ### II.6 Beyond the dissertation: how much room is enough?
#
# A linear solver gives $\sigma$ to about sixteen *decimals*, so the steps cannot see a loss much below $10^{-15}$. `qlib` never subtracts, and keeps its *digits* however small the loss is. So we can follow your arrivals far down, beside Poisson arrivals at the same rate.

# %% tags=["hide-input"]
poisson = limited.replace(arrivals=qlib.MarkovArrivals.poisson(given.arrivals.rate))
streams = {"these arrivals": limited, "Poisson at the same rate": poisson}
targets = sorted({1e-3, given.loss_target, 1e-30}, reverse=True)
rooms = {
    name: [models.room_for(queue, target) for target in targets] for name, queue in streams.items()
}
with page.figure("loss", "The share of customers lost. The grey line is your target.") as axes:
    for i, (name, queue) in enumerate(streams.items()):
        capacities = np.unique(np.linspace(1, rooms[name][-1] or 200, 40).round().astype(int))
        curve(
            axes,
            capacities,
            [max(queue.replace(capacity=k).loss_probability(), 1e-40) for k in capacities],
            i,
            name,
        )
    guide(axes, [1, max(room[-1] or 200 for room in rooms.values())], [given.loss_target] * 2)
    axes.set(xlabel="capacity $K$", ylabel="loss", yscale="log")

rows = [[name, *(room or "out of reach" for room in found)] for name, found in rooms.items()]
page.table(
    "smallest_capacity",
    "The smallest $K$ that meets a loss.",
    ["Arrivals", *(f"{target:g}" for target in targets)],
    rows,
)

# %% [markdown]
# With a load below 1 and light tails, each curve becomes straight: every further place divides the loss by the same factor. Bursts change that *slope*, not just the height. So the room that they need grows with the target, and no fixed number of places on top of a Poisson estimate is safe.
#
# ### II.7 What to take away
#
# - **Count per service.** A chain at the starts of services says how often each kind occurs, and an integral says whom each kind meets.
# - **An arrival is more likely to fall in a crowded service.** Weight by the number of arrivals, and the weights cancel.
# - **A hidden phase costs little.** Numbers become small matrices, and the argument stays.
# - **Put a solution back into its equations.** An iteration that rescales will converge to something, whatever you feed it.
#
# **Exercise 3.** In II.2 the loss was $\beta / (1 + \beta)$, with $\beta$ lost in each service. Is that true in general? Try Li's example.

# %% tags=["hide-cell"]
beta = met(sigma, theta(theirs, np.inf))[-1].sum()
page.say(
    r"It is: each service stands for one customer who got in, and $\beta$ who did not. "
    r"(3.11a) is the same number, since $\bar n = 1 - \sigma' + \beta$; but its longer road also gives the other shares. "
    rf"Here $\beta = {beta:.4f}$, which gives {beta / (1 + beta):.4f}. The printed $\beta = 0.1252$ gives 0.1113, and not the printed 0.1128, so this test detects the slip."
)

# %% [markdown]
# **Exercise 4.** Keep the two rates of Li's example, but let the phase switch a hundred times as fast, or a hundred times as slowly. What should the loss tend to?


# %% tags=["hide-cell"]
def loss(arrivals):
    return alphas(theirs.replace(arrivals=arrivals), [np.inf])[0, -1]


fast, slow = (
    loss(qlib.MarkovArrivals.modulated([0.9, 1.9], [[-r, r], [r, -r]])) for r in (10, 0.001)
)
quiet, average, busy = (loss(qlib.MarkovArrivals.poisson(rate)) for rate in (0.9, 1.4, 1.9))
page.say(
    f"Fast switching averages out: the loss is {fast:.4f}, near the {average:.4f} of Poisson arrivals at the rate 1.4. "
    f"Slow switching gives {slow:.5f}. That is near {(0.9 * quiet + 1.9 * busy) / 2.8:.5f}, the losses of two Poisson queues, weighted by their arrivals."
)

# %% [markdown]
# ## Scorecard
#
# A separate program, the *audit*, takes the functions of this notebook, and runs them on the dissertation's example and on awkward ones in which every term counts. Its verdicts are about the dissertation, so your parameters do not change them. A conjecture gets no verdict. What the audit could check on your parameters follows in a table of its own.

# %%
page.audit(globals())
