- kind: gap
  title: 'Section 6: S₁ is taken as Erlang(3, 2), and the illegible S₄ = S₅ = S₆ and
    S as exponential.'
  account: See the scorecard.
  rows:
  - 'Section 6: the mean service times'
- kind: gap
  title: 'Figure 1: The curves and two service laws are missing from our copy.'
  account: See the scorecard.
  rows:
  - 'Figure 1: the chance of an empty system over time, by (6.3)'
  - 'Figure 2: the chance of 6 customers over time, by (6.3)'
  - 'Figure 3: the mean queue length over time, by (6.3)'
- kind: gap
  title: '(7.13), (7.14): Rebuilt from the formula for V, in whose second term we
    read S(s) where our copy shows S(λ + s).'
  account: See the scorecard.
  rows:
  - '(7.13), (7.14): the virtual wait for N = 1'
