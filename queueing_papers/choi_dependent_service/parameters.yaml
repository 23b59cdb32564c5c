# Batches per unit of time, and the customers in each.
arrival_rate: 0.4
batch: {law: geometric, mean: 2.5}

# The service law when 1, 2, ... are present; the last one holds from there on.
# Our copy of the paper gives only the means of the last four, and half of the first.
services:
  - {law: erlang, k: 3, rate: 2}
  - {law: hyper_exponential, weights: [0.05, 0.15, 0.2, 0.25, 0.35], rates: [0.25, 0.75, 1, 1.25, 1.75]}
  - {law: hyper_exponential, weights: [0.05, 0.15, 0.2, 0.25, 0.35], rates: [0.25, 0.75, 1, 1.25, 1.75]}
  - {law: exponential, rate: 4/3}
  - {law: exponential, rate: 4/3}
  - {law: exponential, rate: 4/3}
  - {law: exponential, rate: 2}

# Figures 1 to 3: the numbers present at time 0, the number whose probability Figure 2 follows,
# and the last time (null: 28 means of the last service law).
starts: [0, 3, 5, 7, 10]
level: 6
horizon: null

# The number M of terms in the Gaver-Stehfest inversion. It must be even.
stehfest_terms: 12

# The length of each simulation, and the seed of its random numbers.
customers: 1000000
seed: 1
