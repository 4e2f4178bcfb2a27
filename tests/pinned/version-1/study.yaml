version: 1
title: A study of version 1
description: All figures are made up.
units: {time: year, currency: £}

parameters:
  recovery: {value: by_age(70), source: Made up}
  price: {value: 100, low: 50, high: 150, distribution: {type: gamma, standard_error: 10}}
  extra_recovery: 0

lookups:
  by_age:
    table: [[age, chance], [0, 40%], [65, 20%]]
    key: age
    value: chance

models:
  options:
    type: decision_process
    transitions: {file: options.csv, delimiter: ";"}
  untreated:
    type: discrete_chain
    matrix:
      ill: {ill: rest, well: recovery}
      well: {well: 1}
  strategies:
    type: cohort
    horizon: 1
    counting: end
    start: ill
    transitions:
      ill: {ill: rest, well: recovery + extra_recovery}
      well: {well: 1}
    costs:
      drug: {once: 0}
    effects:
      years well: {per_year: {well: 1}}
    strategies:
      wait:
      treat:
        parameters: {extra_recovery: 0.2}
        costs:
          drug: {once: price}

analyses:
  # Treating costs 20 for 1 / 0.5 years.
  policy: {type: policy, model: options, criterion: total, start: ill}
  # Illness costs 10 for 1 / 0.2 years.
  cost: {type: total_cost, model: untreated, start: ill, state_costs: {ill: 10}}
  # 100 buys 0.2 of a year well.
  comparison: {type: cost_effectiveness, model: strategies, willingness_to_pay: 600}
