- kind: misprint
  title: 'Theorem 4.4: It writes r for R, which may be the scan.'
  account: See the scorecard.
  rows:
  - 'Theorem 4.4: the number of roots, for r = 5 and R = 12'
- kind: misprint
  title: '(4.6b): It is N − R + 1, as in the proof.'
  account: See the scorecard.
  rows:
  - '(4.6b): the multiplicity of z = 0, for N = 20 and R = 12'
- kind: gap
  title: 'Proposition 7.1: Partly illegible in our copy; rebuilt from the steps around
    it.'
  account: See the scorecard.
  rows:
  - 'Proposition 7.1: arrivals without modulation'
  - '(7.2a): the same with r = R'
  - '(7.2d), (7.2e): geometric batches'
  - '(7.2f): their server load'
- kind: misprint
  title: 'Example 7.2(iii): The terms for i < r are said to vanish, but each is p(z^R
    − z^(R−1)): the overshoot can be zero.'
  account: See the scorecard.
  rows:
  - 'Example 7.2(iii): geometric batches with r = R − 1'
- kind: misprint
  title: '(7.3a): The factors λ/λ_i are missing; the line is badly scanned.'
  account: See the scorecard.
  rows:
  - '(7.3a): single arrivals with modulation'
- kind: gap
  title: 'Example 7.4(ii): We read a factor l on the left, which our copy lacks.'
  account: See the scorecard.
  rows:
  - 'Example 7.4(ii): single arrivals without modulation'
- kind: misprint
  title: 'Theorem A.1(iii): It has b_j for β_j, which may be the scan.'
  account: See the scorecard.
  rows:
  - 'Theorem A.1(iii): the share of time at level 0'
- kind: misprint
  title: 'Remark on Theorem 4.7: It has fewer unknowns, but its recursion (4.7d) is
    unstable.'
  account: See the scorecard.
  rows:
  - 'Remark on Theorem 4.7: it is numerically the better one for large N'
