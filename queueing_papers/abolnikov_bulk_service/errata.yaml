- kind: matters
  title: Example 7.2(iii) drops terms that do not vanish; the cause seems to be R − r − 1 for R − r in (7.2e).
  account: >-
    The example, for geometric batches, legibly says that the upper line of (7.2e) vanishes for
    r = R − 1; it does not. Of that line, little but R − r − 1 survives in our copy, so we rebuilt it.
    If we are right, the queue length (7.2d) inherits the slip. The general Theorem 6.6 is not affected.
  rows: ["(7.2d), (7.2e)", "Example 7.2(iii)"]

- kind: matters
  title: Formula (7.3a), for single arrivals, holds as we read it only if all levels have one arrival rate.
  account: >-
    Theorem 7.3 allows different rates, and then the bracket must be
    (λ/λ_i)(z^i − z^max(r,i) K_i) − z^i (1 − K). The line is badly
    scanned in our copy, but we make out only the two terms of the formula for equal rates, and no λ_i. The general
    Theorem 6.6 is not affected.
  rows: ["(7.3a): the queue length, if the rates differ"]

- kind: misprint
  title: Assumption (AS) asks for N ≥ r − 1, and Theorem 4.6 needs N ≥ R − 1.
  account: >-
    The paper's matrix and its count of roots presuppose the larger N, and no result is lost, since N
    can always be raised. It may be an r for an R.
  rows: ["(AS)"]

- kind: misprint
  title: Theorem 4.6 gives the root z = 0 the multiplicity N − R, for N − R + 1.
  account: That leaves the system one equation short. The theorem's own proof has the right count.
  rows: ["(4.6b)"]

- kind: gap
  title: For the h of Theorem 4.7 the paper points to an earlier one; we run the balance equations forwards.
  account: >-
    Parts of the theorem are also illegible in our copy. It holds. Our recursion loses its digits if
    there are very many levels, which is no fault of the theorem; see part 8 of the notebook.
  rows: ["Theorem 4.7"]

- kind: gap
  title: We read R in Theorem 4.4, where our copy has r.
  account: Its condition has R, and so has the proof that quotes it.
  rows: ["Theorem 4.4"]

- kind: gap
  title: We read the mean cycle β_j in Theorem A.1(iii), where our copy seems to have b_j.
  account: The line is almost illegible, and Example 7.8 quotes it with β.
  rows: ["Theorem A.1(iii)"]

- kind: gap
  title: In Lemma 6.3 we take δ from (6.2b), and supply the limits of the sum and the integral.
  account: >-
    The limits are illegible in our copy. The condition in the other definition, (6.2a), is meant to
    hold the level fixed; taken literally, it changes the value below the quorum.
  rows: ["Lemma 6.3"]

- kind: gap
  title: Some formulas are only partly legible in our copy; we rebuild them from the steps around them.
  account: >-
    They are (3.2a), (4.2b), (4.6c), (6.6b), (7.1a), (7.2a), (7.2f) and (7.3b). In Example
    7.4(ii) we supply a factor l on the left.
  rows: ["Theorem 3.2", "Lemma 4.2", "Theorem 4.6", "Theorem 6.6", "(7.1a)", "(7.2a)", "(7.2f)",
         "(7.3b)", "Example 7.4(ii)"]
