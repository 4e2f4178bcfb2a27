version: 1
title: A new prosthesis for hip replacement
description: >
  The new prosthesis NP1 costs more than the standard one but fails less often. For women aged 60
  the published ICER is £2,198.49 a QALY. The willingness to pay and the ranges of age and price
  are made up for this example.
source: >
  Exercise 3.5 of Briggs, Claxton and Sculpher (2006). The figures were read in the tests of the R
  package heemod, and the distributions in a vignette of the R package hesim.
units: {time: year, currency: £}

lookups:
  men: {table: life-table.csv, key: age, value: men}
  women: {table: life-table.csv, key: age, value: women}

parameters:
  start_age: {value: 60, low: 50, high: 70}
  male: {value: 0, description: "1 for men, 0 for women"}
  mortality:
    value: if(male, men(age + 1), women(age + 1))
    description: The source reads the life table at the age reached by the end of the year
  primary_death: {value: 0.02, distribution: {type: beta, events: 2, total: 100}}
  revision_death: {value: 0.02, distribution: {type: beta, events: 2, total: 100}}
  second_failure: {value: 0.04, distribution: {type: beta, events: 4, total: 100}}

  # A Weibull regression for the time until the first prosthesis fails.
  log_shape: 0.3740968
  constant: -5.490935
  per_year_of_age: -0.0367022
  if_male: 0.768536
  if_np1: -1.344474
  np1: {value: 0, description: Set by each strategy}
  scale: exp(constant + per_year_of_age * start_age + if_male * male + if_np1 * np1)
  wear: cycle ^ exp(log_shape) - (cycle - 1) ^ exp(log_shape)
  failure: rate_to_probability(scale * wear)

  standard_price: 394
  np1_price: {value: 579, low: 400, high: 800}
  revision_cost: {value: 5294, distribution: {type: gamma, standard_error: 1487}}
  primary_utility: {value: 0.85, distribution: {type: beta, standard_error: 0.03}}
  revision_utility: {value: 0.30, distribution: {type: beta, standard_error: 0.03}}
  revised_utility: {value: 0.75, distribution: {type: beta, standard_error: 0.04}}

joint_distributions:
  failure regression:
    type: correlated
    parameters: [log_shape, constant, per_year_of_age, if_male, if_np1]
    covariance:
      - [0.0474501^2, -0.005691, 0.000000028, 0.0000051, 0.000259]
      - [-0.005691, 0.207892^2, -0.000783, -0.007247, -0.000642]
      - [0.000000028, -0.000783, 0.0052112^2, 0.000033, -0.000111]
      - [0.0000051, -0.007247, 0.000033, 0.109066^2, 0.000184]
      - [0.000259, -0.000642, -0.000111, 0.000184, 0.3825815^2]

models:
  hip:
    type: cohort
    # The source counts the cohort at the 61 times 0 to 60, which are the starts of 61 cycles.
    horizon: 61
    counting: start
    discount_first_cycle: false
    discount_rate: {costs: 6%, effects: 1.5%}
    start: Primary
    transitions:
      Primary: {Successful primary: rest, Dead: primary_death}
      Successful primary: {Successful primary: rest, Revision: failure, Dead: mortality}
      Revision: {Successful revision: rest, Dead: revision_death + mortality}
      Successful revision: {Successful revision: rest, Revision: second_failure, Dead: mortality}
      Dead: {Dead: 1}
    costs:
      prosthesis:
        once: standard_price
      revisions:
        per_cycle: {Revision: revision_cost}
    effects:
      QALYs:
        per_year:
          Successful primary: primary_utility
          Revision: revision_utility
          Successful revision: revised_utility
      revisions:
        on_entry: {Revision: 1}
    strategies:
      Standard:
      NP1:
        parameters: {np1: 1}
        costs:
          prosthesis: {once: np1_price}

analyses:
  base case:
    type: cost_effectiveness
    model: hip
    effect: QALYs
    willingness_to_pay: 5000

  tornado:
    type: one_way
    title: One parameter at a time
    analysis: base case
    # Of the regression, only the effect of NP1: its other terms make no sense moved alone.
    parameters:
      [if_np1, np1_price, start_age, primary_death, revision_death, second_failure, revision_cost,
       primary_utility, revision_utility, revised_utility]

  age and price:
    type: two_way
    analysis: base case
    parameters: [start_age, np1_price]

  uncertainty:
    type: probabilistic
    analysis: base case
    draws: 10000
    seed: 1
    highest_willingness_to_pay: 20000
