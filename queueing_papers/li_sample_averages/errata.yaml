- kind: misprint
  title: 'Theorem 6, (2.22): The sum that defines m(t) must start at n = 1, not 0.'
  account: See the scorecard.
  rows:
  - 'Theorem 6, (2.22): the mean wait under the D-policy, in mean services'
- kind: misprint
  title: '(2.26): It needs 2λ for λ, which may be the scan.'
  account: See the scorecard.
  rows:
  - '(2.26): the mean wait under the N-policy, in mean services'
- kind: misprint
  title: '(2.15a): The upper limit is D, not ∞; this may be the scan.'
  account: See the scorecard.
  rows:
  - '(2.15a): the mean of a service beyond a threshold'
- kind: misprint
  title: 'After Theorem 4: The decomposition does not extend to this combination.'
  account: See the scorecard.
  rows:
  - 'After Theorem 4: vacations with the N-policy add a residual to the mean wait'
  - 'After Theorem 4: vacations with the D-policy add a residual to the mean wait'
  - 'After Theorem 4: vacations with set-up times add a residual to the mean wait'
  - 'After Theorem 4: vacations with an exceptional first service add a residual to
    the mean wait'
- kind: misprint
  title: '(2.38): The sign, and so the conclusion, stands.'
  account: See the scorecard.
  rows:
  - '(2.38): the D-policy''s gain over the T-policy'
- kind: misprint
  title: 'After (2.39): It is the converse that holds.'
  account: See the scorecard.
  rows:
  - 'After (2.39): the upper bound on ρ implies that the best N is at least 1'
- kind: misprint
  title: 'Section 2.4: It is ⌊D/C⌋ + 1; this may be the scan.'
  account: See the scorecard.
  rows:
  - 'Section 2.4: the N that matches D = 2.5 C'
- kind: misprint
  title: 'Section 2.4: The rule ρ ≥ 1/2 holds only for real N.'
  account: See the scorecard.
  rows:
  - 'Section 2.4: whether D beats a whole N at ρ = 0.45, α = 2'
- kind: misprint
  title: 'Section 3.3.1: Three phases in a cycle have a complex pair.'
  account: See the scorecard.
  rows:
  - 'Section 3.3.1: the eigenvalues are always real'
- kind: misprint
  title: 'Example 3.3.3: That is rounding.'
  account: See the scorecard.
  rows:
  - 'Example 3.3.3: P(1, t)'
  - 'Example 3.3.3: a⁰ and a¹'
  - 'Example 3.3.3: the system for σ'
- kind: misprint
  title: 'Example 3.3.3: A slip with little effect on the answer.'
  account: See the scorecard.
  rows:
  - 'Example 3.3.3: P(2, t)'
  - 'Example 3.3.3: a²'
  - 'Example 3.3.3: θ(x)'
  - 'Example 3.3.3: θ(1)'
- kind: misprint
  title: 'Example 3.3.3: The printed σ does not solve the printed system.'
  account: See the scorecard.
  rows:
  - 'Example 3.3.3: σ'
- kind: misprint
  title: 'Example 3.3.3: It follows from σ.'
  account: See the scorecard.
  rows:
  - 'Example 3.3.3: β and E(N)'
  - 'Example 3.3.3: α⁰ and the loss'
  - 'Example 3.3.3: α^j(x)'
- kind: misprint
  title: '(3.20): The sum should run over j = −1, …, K − 3.'
  account: See the scorecard.
  rows:
  - '(3.20): the last block of the chain'
- kind: gap
  title: '(3.1): Our copy integrates against dα^j(x); we read dα^j(t).'
  account: See the scorecard.
  rows:
  - '(3.1): the waiting time'
- kind: misprint
  title: '(3.40): The later formulas have the right factorial.'
  account: See the scorecard.
  rows:
  - '(3.40): the total mass of the Erlang law with k = 3'
