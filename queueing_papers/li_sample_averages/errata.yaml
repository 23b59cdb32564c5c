- kind: matters
  title: The worked example's σ does not solve its equations, so its loss is 0.1128 for 0.1336.
  account: >-
    The printed equations are right. Iterating them with 0.156 for 0.0156 in the one for σ₁⁰, and
    rescaling each time, gives all six printed values to a unit in the last place. We have not seen
    the working, so this is a reconstruction. β, E(N), α⁰ and every α^j(x) inherit the error. The
    method is not affected.
  rows: ["Example 3.3.3: σ", "Example 3.3.3: the share who find it empty", "Example 3.3.3: the loss"]

- kind: matters
  title: In the usual sense of the models, vacations combined with another late start do not just add a residual to the wait.
  account: >-
    The text after Theorem 4 says that they do, for set-ups, exceptional first services and policies.
    It does not spell out those models. Usually, the customers who gather in a vacation share one set-up
    or one threshold, and the wait differs. The claim is right if every busy period of Figure 1 gets a start of
    its own. Li credits the mean wait under the N-policy to Lee and Srinivasan, whose paper we have not seen.
    Theorem 4 itself holds.
  rows: ["After Theorem 4: the mean wait"]

- kind: matters
  title: In our copy, the N-policy's mean wait (2.26) has λ for 2λ.
  account: The distribution (2.25) is right, and the discussion in section 2.4 has the 2. It may be the scan.
  rows: ["(2.26)"]

- kind: misprint
  title: The first line of (2.8) lacks the factor E[m_D(S)]^(j−1).
  account: Its second line, and Theorem 2, are right.
  rows: ["(2.8)"]

- kind: misprint
  title: The integral in (2.15a) runs to ∞, for D.
  account: (2.15b) has the right limit. It may be the scan.
  rows: ["(2.15a)"]

- kind: misprint
  title: The sum that explains m(t) after (2.22) starts at n = 0, for 1.
  account: Theorem 6 is right with the usual renewal function, which the dissertation goes on to use. It may be the scan.
  rows: ["After (2.22)"]

- kind: misprint
  title: Formula (2.38) has the wrong value, but the right sign.
  account: The conclusion, that the D-policy beats the T-policy, stands.
  rows: ["(2.38)"]

- kind: misprint
  title: For constant services C, section 2.4 has ⌊C/D⌋ for ⌊D/C⌋.
  account: The conclusion, that the D-policy is then an N-policy, stands.
  rows: ["Section 2.4"]

- kind: misprint
  title: The sum in (3.20) runs over j = 0, …, K − 1, for −1, …, K − 3.
  account: The worked example uses the right terms.
  rows: ["(3.20)"]

- kind: misprint
  title: A remark in section 3.3.1 rules out complex eigenvalues, which three phases can have.
  account: It is true for two phases, as in the example. The closed form holds for complex ones too.
  rows: ["Section 3.3.1"]

- kind: misprint
  title: The worked example has small slips in P(2, t) and in θ.
  account: Those in P(2, t) reach only a², which is not used. Of those in θ, only θ₂⁰(1) reaches the loss, and moves it by less than 0.001. The printed θ₂¹(1) is right.
  rows: ["Example 3.3.3: a²", "Example 3.3.3: θ₂⁰(1)"]

- kind: misprint
  title: The expanded α²(x) has 0.0316 for 0.02855, so the expanded final formulas add up to 1.0224.
  account: Before they are expanded they add up to 1, and the formula for α³(x) has the right number. It may be the scan.
  rows: ["Example 3.3.3: the total"]

- kind: misprint
  title: The Erlang density (3.40) has k! for (k − 1)!.
  account: The formulas after it have the right factorial.
  rows: ["(3.40)"]

- kind: gap
  title: We read j ≤ K − 3 in (3.3b), where our copy has j < K − 3.
  account: The worked example has the equation for j = K − 3.
  rows: ["(3.3)"]

- kind: gap
  title: We read dα^j(t) in (3.1), where our copy has dα^j(x).
  account: The integral runs over t.
  rows: ["(3.1)"]

- kind: gap
  title: We read σ⁰′ + σ⁰ in the example's equations, where our copy has σ⁰′ + σ⁰′.
  account: >-
    That is what (3.3) has. In the same example we read θ¹ for θ⁰ in two formulas, θ₂(1) for θ₂(x) in E(N), and the γ₂ of the final formulas
    as −0.990098, which the text first calls γ₄.
  rows: ["Example 3.3.3: the system"]
