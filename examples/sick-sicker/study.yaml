version: 1
title: Two treatments for the Sick-Sicker disease
description: >
  A teaching model of a made-up disease. Treatment A improves life in the Sick state, and B slows
  the move to Sicker. The published ICERs are $72,988 and $125,764 a QALY. They need the source's
  own counting weights, which it calls Simpson's rule but which are not: they put 2/3 at odd times
  and 4/3 at even ones, the reverse of the rule, and sum to 74.67 for 75 years. They are here only
  to reproduce the source. For a model of your own, write "counting: simpson", which here gives
  $73,279 and $125,302. The willingness to pay and the range of B's price are made up for this example.
source: >
  Alarid-Escudero et al. (2023), Medical Decision Making 43(1):3-20. The figures were read in the
  manuscript and code of the DARTH group's cohort-modeling-tutorial-intro (MIT licence).
units: {time: year, currency: $}

parameters:
  # Rates a year. Each becomes a probability by itself, and death comes first.
  death_rate: {value: 0.002, distribution: {type: gamma, events: 20, exposure: 10000}}
  onset_rate: {value: 0.15, distribution: {type: gamma, events: 30, exposure: 200}}
  recovery_rate: {value: 0.5, distribution: {type: gamma, events: 60, exposure: 120}}
  progression_rate: {value: 0.105, distribution: {type: gamma, events: 84, exposure: 800}}
  sick_death_ratio: {value: 3, distribution: {type: lognormal, log_standard_error: 0.01}}
  sicker_death_ratio: {value: 10, distribution: {type: lognormal, log_standard_error: 0.02}}
  b_hazard_ratio: {value: 0.6, distribution: {type: lognormal, log_standard_error: 0.02}}
  healthy_dies: rate_to_probability(death_rate)
  sick_dies: rate_to_probability(death_rate * sick_death_ratio)
  sicker_dies: rate_to_probability(death_rate * sicker_death_ratio)

  healthy_cost: {value: 2000, distribution: {type: gamma, standard_error: 200}}
  sick_cost: {value: 4000, distribution: {type: gamma, standard_error: 300}}
  sicker_cost: {value: 15000, distribution: {type: gamma, standard_error: 1000}}
  a_price: {value: 12000, distribution: {type: gamma, standard_error: 1400}}
  b_price: {value: 13000, distribution: {type: gamma, standard_error: 1400}}
  treatment_cost: {value: 0, description: Set by each strategy}

  healthy_utility: 1
  sick_utility: {value: 0.75, distribution: {type: beta, events: 130, total: 175}}
  sicker_utility: {value: 0.5, distribution: {type: beta, events: 230, total: 460}}
  a_utility: {value: 0.95, distribution: {type: beta, events: 300, total: 315}}

models:
  disease:
    type: cohort
    horizon: 75
    counting:
      # The source's own weights. They are not Simpson's rule; see the description above.
      weights: if(cycle = 0 or cycle = 75, 1/3, if(mod(cycle, 2) = 1, 2/3, 4/3))
    discount_first_cycle: false
    discount_rate: 3%
    start: Healthy
    transitions:
      Healthy:
        Healthy: rest
        Sick: (1 - healthy_dies) * rate_to_probability(onset_rate)
        Dead: healthy_dies
      Sick:
        Healthy: (1 - sick_dies) * rate_to_probability(recovery_rate)
        Sick: rest
        Sicker: (1 - sick_dies) * rate_to_probability(progression_rate)
        Dead: sick_dies
      Sicker: {Sicker: rest, Dead: sicker_dies}
      Dead: {Dead: 1}
    costs:
      care:
        per_year: {Healthy: healthy_cost, Sick: sick_cost, Sicker: sicker_cost}
      treatment:
        per_year: {Sick: treatment_cost, Sicker: treatment_cost}
    effects:
      QALYs:
        per_year: {Healthy: healthy_utility, Sick: sick_utility, Sicker: sicker_utility}
    strategies:
      Usual care:
      A:
        parameters: {treatment_cost: a_price, sick_utility: a_utility}
      B:
        parameters: {treatment_cost: b_price, progression_rate: progression_rate * b_hazard_ratio}
      A and B:
        parameters:
          treatment_cost: a_price + b_price
          sick_utility: a_utility
          progression_rate: progression_rate * b_hazard_ratio

analyses:
  base case:
    type: cost_effectiveness
    model: disease
    willingness_to_pay: 100000

  price of B:
    type: threshold
    analysis: base case
    parameter: b_price
    low: 5000
    high: 25000

  uncertainty:
    type: probabilistic
    analysis: base case
    draws: 2000
    seed: 1
    highest_willingness_to_pay: 200000
