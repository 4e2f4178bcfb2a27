version: 1
title: Treating catarrh on a drug budget
description: >
  How much illness a drug budget can avert, what each further naira buys, and how far the answer
  rests on prices and on the probabilities.
source: >
  Probabilities and the cost column are from Abubakar (2004), section 5.15. Drug costs, budgets,
  the worth of a day, current practice and the count of observations are made up.
units: {time: day, currency: naira, money_outcomes: [drug_cost]}

parameters:
  drug_budget: 5000
  worth_of_a_day: 400

models:
  treatment:
    type: decision_process
    description: Days ill are days that begin with mild or severe catarrh.
    transitions: treatments.csv
    outcomes: [drug_cost, days_ill]

analyses:
  budget:
    type: budget
    title: The fewest days ill that the budget allows
    model: treatment
    start: severe catarrh
    discount_factor: 0.97
    objective: days_ill
    limits:
      - {outcome: drug_cost, at_most: drug_budget}

  weekly budget:
    type: budget
    title: A clinic with a weekly budget
    model: treatment
    start: severe catarrh
    patients: 100
    horizon: 14
    objective: days_ill
    limits:
      - {outcome: drug_cost, at_most: [90000, 70000], period: 7}

  frontier:
    type: policy_frontier
    title: Drug cost against days ill, over all policies
    model: treatment
    start: severe catarrh
    discount_factor: 0.97
    cost: drug_cost
    effect: days_ill
    lower_is_better: true
    willingness_to_pay: worth_of_a_day
    current_practice: &current_practice
      no catarrh: self care
      mild catarrh: {low-priced drugs: 0.7, high-priced drugs: 0.3}
      severe catarrh: change drugs

  net benefit:
    type: outcomes
    title: The best policy when a day of illness has a price
    model: treatment
    start: severe catarrh
    discount_factor: 0.97
    net_benefit: &net_benefit
      cost: drug_cost
      effect: days_ill
      lower_is_better: true
      willingness_to_pay: worth_of_a_day
    current_practice: *current_practice

  prices:
    type: price_thresholds
    title: The prices at which that policy changes
    model: treatment
    discount_factor: 0.97
    net_benefit: *net_benefit
    price: drug_cost

  worst case:
    type: worst_case
    title: Five days, if every probability may be out by 0.1
    model: treatment
    horizon: 5
    objective: cost
    doubt: {margin: 0.1}

  small sample:
    type: worst_case
    title: Net benefit, if the dearer options rest on few observations
    model: treatment
    start: severe catarrh
    discount_factor: 0.97
    net_benefit: *net_benefit
    doubt:
      level: 0.95
      counts:
        no catarrh: {self care: 2000, see a doctor: 60}
        mild catarrh: {low-priced drugs: 2000, high-priced drugs: 30}
        severe catarrh: {keep drugs: 2000, change drugs: 30}
