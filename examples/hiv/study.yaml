version: 1
title: Combination therapy for HIV
description: >
  Is it worth adding lamivudine to zidovudine for two years? Patients move from state A (CD4 count
  200 to 500) through B (under 200) and C (AIDS) to death. The published ICER is £6,275.96 a
  life-year. The willingness to pay, the ranges, the standard errors of the costs and the budget
  figures are made up for this example.
source: >
  Chancellor et al. (1997), Pharmacoeconomics 12(1):54-66, as set in exercise 2.5 of Briggs, Claxton
  and Sculpher (2006). The figures were read in the tests and vignettes of the R package heemod.
units: {time: year, currency: £}

parameters:
  # Yearly chances on zidovudine alone: counts of moves over their row's total.
  a_to_b: 350 / 1734
  a_to_c: 116 / 1734
  a_to_dead: 17 / 1734
  b_to_c: 512 / 1258
  b_to_dead: 15 / 1258
  c_to_dead:
    value: 437 / 1749
    distribution: {type: beta, events: 437, total: 1749}
  relative_risk:
    value: 0.509
    description: Of any progression, while on lamivudine
    distribution: {type: lognormal, log_standard_error: 0.173}
  lamivudine_years:
    value: 0
    description: Set by each strategy
  on_lamivudine: cycle <= lamivudine_years
  risk: if(on_lamivudine, relative_risk, 1)
  care_a: {value: 2756, distribution: {type: gamma, standard_error: 0.2 * care_a}}
  care_b: {value: 3052, distribution: {type: gamma, standard_error: 0.2 * care_b}}
  care_c: {value: 9007, distribution: {type: gamma, standard_error: 0.2 * care_c}}
  zidovudine: 2278
  lamivudine: {value: 2086.5, low: 1000, high: 3000}
  drugs: zidovudine + on_lamivudine * lamivudine

joint_distributions:
  moves from A:
    type: dirichlet
    counts: {rest: 1251, a_to_b: 350, a_to_c: 116, a_to_dead: 17}
  moves from B:
    type: dirichlet
    counts: {rest: 731, b_to_c: 512, b_to_dead: 15}

models:
  hiv:
    type: cohort
    horizon: 20
    counting: end
    discount_first_cycle: true
    discount_rate: {costs: 6%, effects: 0}
    start: A
    transitions:
      A: {A: rest, B: a_to_b * risk, C: a_to_c * risk, Dead: a_to_dead * risk}
      B: {B: rest, C: b_to_c * risk, Dead: b_to_dead * risk}
      C: {C: rest, Dead: c_to_dead * risk}
      Dead: {Dead: 1}
    costs:
      care:
        per_year: {A: care_a, B: care_b, C: care_c}
      drugs:
        per_year: {A: drugs, B: drugs, C: drugs}
    effects:
      life-years:
        per_year: {A: 1, B: 1, C: 1}
    strategies:
      Monotherapy:
      Combination:
        parameters: {lamivudine_years: 2}

analyses:
  base case:
    type: cost_effectiveness
    model: hiv
    willingness_to_pay: 7000

  budget impact:
    type: budget_impact
    model: hiv
    new_patients: 1000
    uptake:
      Combination: [10%, 25%, 40%, 55%, 60%]

  tornado:
    type: one_way
    title: One parameter at a time
    analysis: base case
    figure: icer.Combination vs Monotherapy

  price:
    type: threshold
    title: The highest price for lamivudine
    analysis: base case
    parameter: lamivudine

  uncertainty:
    type: probabilistic
    analysis: base case
    draws: 5000
    seed: 1
