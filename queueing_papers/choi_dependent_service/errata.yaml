- kind: misprint
  title: The formula for Ṽ before (7.13) has S̃(λ + s) for S̃(s) in its second term.
  account: >-
    Taken as printed, it gives the virtual wait a total probability of 0.751, for the paper's arrivals
    and the first and last of the laws that we assume. The result (7.13) has the right argument, so nothing depends
    on it.
  rows: ["Before (7.13)"]

- kind: gap
  title: Our copy lacks the curves of Figures 1 to 3, and most of S₁, S₄ to S₆ and S.
  account: >-
    We take S₁ as Erlang with three phases, and the others as exponential, all with the printed
    means. What remains of S₄ is a mixture of three terms or more, so ours is not the paper's law.
    We take the starts of Figure 2 from the other two. Our curve from 7 briefly reaches 0.37 there,
    where the highest tick in our copy is 0.2.
  rows: ["Figure 1", "Figure 2", "Figure 3"]

- kind: gap
  title: The matrix of (4.8) is poorly scanned in our copy; we build it from (4.7).
  account: >-
    Rows 2 and 3 seem to end with the same second indices as row 1, which would contradict (4.7b).
  rows: ["(4.8)"]

- kind: gap
  title: Some formulas are only partly legible in our copy; we derive them again.
  account: >-
    They are (4.9c), where we supply a factor 1/G̃; (5.7); (7.7), where we supply the term for an
    idle server; (7.8) and (7.9); and the terms I to V for N = 1. They fit what can be read. The
    paper's virtual wait is that of a batch which would arrive; its formulas, which we follow, do not
    count that batch in the queue.
  rows: ["(4.9c)", "(5.5), (5.7)", "(7.7)", "(7.8)", "(7.13)", "After (7.14)"]
