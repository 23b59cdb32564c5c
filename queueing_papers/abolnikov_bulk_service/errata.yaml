- kind: matters
  title: Formula (7.2e), for geometric batches, has R − r − 1 for R − r, as we rebuild it.
  account: >-
    Little else of the line survives in our copy. The charge rests on Example 7.2(iii), which legibly
    concludes that these terms vanish for r = R − 1; they do not. The queue length (7.2d) inherits
    the slip. The general Theorem 6.6 is not affected.
  rows: ["(7.2d), (7.2e)", "Example 7.2(iii)"]

- kind: matters
  title: Formula (7.3a), for single arrivals, holds only if all levels have one arrival rate.
  account: >-
    Theorem 7.3 allows different rates, and then the bracket must be
    (λ/λ_i)(z^i − z^max(r,i) K_i) − z^i (1 − K). The line is badly
    scanned in our copy, but shows only the two terms of the formula for equal rates. The general
    Theorem 6.6 is not affected.
  rows: ["(7.3a): the queue length, if the rates differ"]

- kind: misprint
  title: Assumption (AS) asks for N ≥ r − 1, and Theorem 4.6 needs N ≥ R − 1.
  account: No result is lost, since N can always be raised. It may be an r for an R.
  rows: ["(AS)"]

- kind: misprint
  title: Theorem 4.6 gives the root z = 0 the multiplicity N − R, for N − R + 1.
  account: That leaves the system one equation short. The theorem's own proof has the right count.
  rows: ["(4.6b)"]

- kind: gap
  title: The paper gives no explicit recipe for the h of Theorem 4.7; we run the balance equations forwards.
  account: >-
    Parts of the theorem are also illegible in our copy. It holds. With our recursion and 150
    distinct levels it loses its digits on a computer, but so does Theorem 4.6 taken literally. The notebook shows a
    one-line cure for the latter.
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
  title: Some formulas are only partly legible in our copy; we rebuild them from the steps around them.
  account: >-
    They are (3.2a), (4.2b), (4.6c), (6.3a), (6.6b), (7.1a), (7.2a), (7.2f) and (7.3b). In Example
    7.4(ii) we supply a factor l on the left. Of the two definitions that Lemma 6.3 offers as equal we
    take (6.2b); the other differs below the quorum.
  rows: ["Theorem 3.2", "Lemma 4.2", "Theorem 4.6", "Lemma 6.3", "Theorem 6.6", "(7.1a)", "(7.2a)",
         "(7.2f)", "(7.3b)", "Example 7.4(ii)"]
