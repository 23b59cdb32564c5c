- kind: matters
  title: Table 3 is what the method gives if one root of (35) loses its imaginary unit.
  account: >-
    Enter the root −0.037653 + 0.407204i as −0.037653 + 0.407204, and keep only the real parts of the
    probabilities, which that makes complex. All 114 cells and the mean then come out as printed, to
    a unit in the last place. We have not seen the authors' code, so this is a reconstruction. P₁⁻ is
    0.011487 and not 0.006069, and the mean sojourn time is 6.813585 and not 6.941437. The method is
    not affected, and the paper's test by Little's law passes with any roots.
  rows: ["Table 3"]

- kind: misprint
  title: Table 2 is accurate to four decimals; its largest gap is 0.00003.
  account: >-
    We do not know the cause. An error of 0.000001 in the largest root of the first vacation type
    would account for it, and roots kept to six decimals can be off by half of that. But we fitted the
    number. The mean under the table is right to a unit in the last place.
  rows: ["Table 2: the queue length"]

- kind: gap
  title: The matrix L of case 2 is illegible in our copy; we take [[−3, 2.7], [4.5, −21]].
  account: It gives the transform that the paper prints beside it, and only the transform matters.
  rows: ["Case 2"]

- kind: gap
  title: Formula (54) is garbled in our copy; we rebuild it from the text before it.
  account: Its transform (55) and its mean (56) are legible, and hold.
  rows: ["(54)"]

- kind: gap
  title: Figure 1 is missing from our copy; we draw it from its caption.
  account: What the text says of the roots is true of ours.
  rows: ["Figure 1"]
